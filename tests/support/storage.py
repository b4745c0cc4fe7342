"""The two kinds of storage, looked into without vqstream's code."""

import os
import socket
import subprocess
import sys
import uuid
from contextlib import contextmanager
from fnmatch import fnmatch
from functools import cache
from io import BytesIO

import pyarrow.parquet as pq

from vqstream.schemas.results import FrameRows, Link, Status
from vqstream.streams.store.folder import Folder

from .cli import wait_until
from .kafka import free_port
from .records import START_US


def aws_environment(port):
    """With these, boto3 has no reason to look for credentials or for a server anywhere else."""
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ENDPOINT_URL_S3": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }


@contextmanager
def moto_server():
    """Yields the environment that leads to it."""
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(port)]
    environment = os.environ | aws_environment(port)
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:

        def listening():
            assert server.poll() is None
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        try:
            wait_until(listening)
            yield aws_environment(port)
        finally:
            server.kill()


class Place:
    def __init__(self, path):
        self.path, self.folder = str(path), Folder(path)

    def tables(self):
        """What a plain glob finds."""
        return [name for name in self.names() if fnmatch(name, "*/date=*/channel=*/*.parquet")]

    def frames(self):
        """The `reference_frame` of each row that it finds."""
        tables = [pq.ParquetFile(BytesIO(self.read(name))).read(use_threads=False) for name in self.tables()]
        return sorted(frame for table in tables for frame in table["reference_frame"].to_pylist())

    def litter(self):
        """All but the tables, and the ledgers' entries."""
        return sorted({name for name in self.names() if not fnmatch(name, "_ledger/*.json")} - set(self.tables()))


class OnDisk(Place):
    def __init__(self, parent):
        self.root = parent / uuid.uuid4().hex
        super().__init__(self.root)

    def names(self):
        return sorted(str(file.relative_to(self.root)) for file in self.root.rglob("*") if file.is_file())

    def read(self, name):
        return (self.root / name).read_bytes()


@cache
def s3_client():
    import boto3

    client = boto3.Session().client("s3", endpoint_url=os.environ["AWS_ENDPOINT_URL"])
    client.create_bucket(Bucket="tests")
    return client


class InBucket(Place):
    def __init__(self):
        self._client, self._prefix = s3_client(), f"{uuid.uuid4().hex}/a b+c/"
        super().__init__(f"s3://tests/{self._prefix}")

    def names(self):
        files = self._client.list_objects_v2(Bucket="tests", Prefix=self._prefix).get("Contents", ())
        return [file["Key"].removeprefix(self._prefix) for file in files]

    def read(self, name):
        return self._client.get_object(Bucket="tests", Key=self._prefix + name)["Body"].read()

    def download(self, folder):
        for name in self.tables():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(self.read(name))
        return folder


def frame_rows(frames, channel="news", start_us=START_US, **values):
    """Matched frames with these numbers, at 25 frames/s. Each keyword is a column and the value that it holds."""
    frames = list(frames)
    count = len(frames)
    return FrameRows(
        Link(channel, "playout", "encoder"),
        notes=(),
        time_us=[start_us + 40_000 * frame for frame in frames],
        timecode=["10:00:00:00"] * count,
        status=[Status.MATCHED] * count,
        reference_frame=frames,
        processed_frame=frames,
        offset_frames=[0] * count,
        aligned_by=["timecode"] * count,
        certain=[True] * count,
        values={name: [value] * count for name, value in values.items()},
    )

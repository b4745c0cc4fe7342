"""The commands, with every folder in a bucket of moto's server."""

import os
import subprocess
import sys

import pytest

from support.cli import refusal, run
from support.kafka import START, free_port
from support.storage import InBucket, aws_environment, s3_client
from support.tables import read_tables
from support.video import LOSSLESS, footage, write_clip
from vqstream.schemas.errors import ServiceError
from vqstream.streams.store.bucket import Bucket
from vqstream.streams.store.folder import Folder

pytestmark = pytest.mark.usefixtures("s3")


def test_a_worker_compare_compact_archive_and_replay_agree(chain, tmp_path):
    frames, (live, compared, archive, replayed) = footage(count=60), (InBucket() for _ in range(4))
    source = write_clip(tmp_path / "playout.mov", frames, timecode="10:00:00:00", **LOSSLESS)
    coded = write_clip(tmp_path / "encoder.mov", frames[:-5], timecode="10:00:00:00", crf=30)
    chain.configure(results={"path": live.path, "flush_s": 0.001})
    chain.tap(source, "playout")
    chain.tap(coded, "encoder")
    chain.work()
    names = ("--channel", "news", "--set", "nodes=playout,encoder")
    run("compare", source, coded, "--out", compared.path, "--start", START, *names)
    run("archive", "--config", chain.file, "--out", archive.path)
    run("replay", "--config", chain.file, "--archive", archive.path, "--out", replayed.path)

    tables = read_tables(live.download(tmp_path / "live"))
    assert [len(rows) for rows in tables.values()] == [60, 3, 1, 0]
    assert read_tables(compared.download(tmp_path / "compared")) == tables
    assert read_tables(replayed.download(tmp_path / "replayed")) == tables
    assert live.litter() == compared.litter() == []
    assert not chain.results.exists()

    for name in compared.tables():
        live.folder.write(name, compared.read(name))
    both = read_tables(live.download(tmp_path / "both"))
    run("compact", "--results", live.path)
    assert len(live.tables()) == 3
    assert read_tables(live.download(tmp_path / "compacted")) == both


def test_a_listing_goes_past_one_page(monkeypatch):
    place, names = InBucket(), [f"a/{number}" for number in range(5)]
    for name in names:
        place.folder.write(name, b"")
    listing = s3_client().list_objects_v2
    monkeypatch.setattr(Bucket, "_ask", lambda _, __, **arguments: listing(Bucket="tests", MaxKeys=2, **arguments))
    assert place.folder.names("a") == names


def test_a_server_that_ignores_conditions_is_refused(monkeypatch):
    place, ask = InBucket(), Bucket._ask
    place.folder.check_writable()
    monkeypatch.setattr(Bucket, "_ask", lambda *given, IfNoneMatch=None, **rest: ask(*given, **rest))  # noqa: N803
    with pytest.raises(ServiceError, match="ignores If-None-Match"):
        place.folder.check_writable()
    assert place.names() == []


def test_an_absent_bucket_is_named():
    with pytest.raises(ServiceError, match=r"cannot write to s3://absent/results: .*\(NoSuchBucket\)"):
        Folder("s3://absent/results").check_writable()


def test_a_server_that_is_down_is_a_failure_of_the_store():
    environment = os.environ | aws_environment(free_port())
    line = refusal("compact", "--results", "s3://tests/results", status=3, env=environment)
    assert line.startswith("vqstream: cannot read s3://tests/results: Could not connect")


def test_without_boto3_the_message_names_the_extra():
    program = "import sys; sys.modules['boto3'] = None; from vqstream.console.app import main; main()"
    command = [sys.executable, "-c", program, "compact", "--results", "s3://tests/results"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (2, "vqstream: an s3:// path needs boto3: pip install 'vqstream[s3]'\n")

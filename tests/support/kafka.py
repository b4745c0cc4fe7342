"""Apache Kafka, and taps and workers as real processes on it."""

import json
import os
import random
import shutil
import signal
import socket
import subprocess
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from vqstream.streams import load_config
from vqstream.streams.config import overlay
from vqstream.streams.kafka.cluster import Cluster
from vqstream.streams.kafka.reader import Reader

from .cli import TIMEOUT_S, VQSTREAM, run, wait_until
from .shared import ROOT

START = "2026-03-01T18:00:00Z"


def is_free(port):
    with socket.socket() as probe, suppress(OSError):
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        probe.bind(("127.0.0.1", port))
        return True
    return False


def free_port():
    """Below the range that the kernel hands out, so that no client takes it while its server is down."""
    return next(filter(is_free, random.SystemRandom().sample(range(10_000, 19_000), 100)))


def need_java():
    if missing := [tool for tool in ("java", "mvn") if not shutil.which(tool)]:
        pytest.skip(f"this needs {' and '.join(missing)}")


class LocalKafka:
    """`deploy/local-kafka`, with any further arguments. Given `--data`, it can be stopped and started again."""

    def __init__(self, *arguments, port=None):
        self.port = port or free_port()
        self.address = f"127.0.0.1:{self.port}"
        self._command = [ROOT / "deploy/local-kafka", "--port", str(self.port), *map(str, arguments)]

    def __enter__(self):
        need_java()
        self.start()
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGTERM)

    def start(self):
        self._process = subprocess.Popen(self._command, stdout=subprocess.PIPE, text=True, process_group=0)
        assert self._process.stdout.readline() == "ready\n"

    def stop(self, how=signal.SIGTERM):
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, how)
        self._process.communicate(timeout=TIMEOUT_S)
        wait_until(lambda: is_free(self.port))  # a killed broker outlives its script for a moment


class KafkaCluster:
    """Brokers that keep their data under a folder. Several each hold a replica, and their controller is no broker."""

    def __init__(self, folder, brokers=1, *settings):
        self._data, self._backup = folder / "kafka", folder / "kafka-backup"
        if brokers == 1:
            self.nodes = self.brokers = [self._node(1, *settings)]
        else:
            quorum = f"controller.quorum.voters=0@127.0.0.1:{(port := free_port())}"
            listener = f"listeners=CONTROLLER://127.0.0.1:{port}"
            replicas = [f"{key}.replication.factor={brokers}" for key in ("default", "offsets.topic")]
            common = quorum, *replicas, f"min.insync.replicas={brokers - 1}", *settings
            self.brokers = [
                self._node(n + 1, *common, "process.roles=broker", f"listeners=PLAINTEXT://127.0.0.1:{at}", port=at)
                for n, at in enumerate(free_port() for _ in range(brokers))
            ]
            self.nodes = [self._node(0, *common, "process.roles=controller", listener, port=port), *self.brokers]
        self.address = ",".join(broker.address for broker in self.brokers)

    def __enter__(self):
        need_java()
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with ThreadPoolExecutor() as pool:
            list(pool.map(LocalKafka.start, self.nodes))

    def stop(self):
        for node in reversed(self.nodes):
            node.stop(signal.SIGKILL)

    def back_up(self):
        self.stop()
        shutil.rmtree(self._backup, ignore_errors=True)
        subprocess.run(["cp", "--archive", "--sparse=always", self._data, self._backup], check=True)
        self.start()

    def restore(self):
        """The same topic ids, and shorter logs."""
        self.stop()
        shutil.rmtree(self._data)
        self._backup.rename(self._data)
        self.start()

    def wipe(self):
        self.stop()
        shutil.rmtree(self._data)
        self.start()

    def _node(self, number, *settings, port=None):
        arguments = (word for setting in (f"node.id={number}", *settings) for word in ("--set", setting))
        return LocalKafka("--data", self._data / str(number), *arguments, port=port)


def _toml_lines(table, prefix=""):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _toml_lines(value, f'{prefix}"{key}".')
        else:
            yield f'{prefix}"{key}" = {json.dumps(value)}\n'


class Chain:
    """A configuration with topics of its own. By default it has the channel `news`, from `playout` to `encoder`."""

    def __init__(self, broker, folder, prefix):
        self.file, self.results = folder / "chain.toml", folder / "results"
        self._base = {"kafka": {"bootstrap": broker, "topic_prefix": prefix, "partitions": 2, "session_timeout_s": 6}}
        self._processes = []
        self.configure()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()
            process.wait()

    def configure(self, **tables):
        tables.setdefault("channels", {"news": {"nodes": ["playout", "encoder"]}})
        self.file.write_text("".join(_toml_lines(overlay(self._base, tables))))
        self.config = load_config(self.file)
        self.topics = self.config.kafka.topics

    def spawn(self, *arguments, program=(VQSTREAM,), **options):
        """Start a command of `program`, with its log in the file `.log`. It is killed when the test ends."""
        log = self.file.with_name(f"{arguments[0]}-{len(self._processes)}.log")
        with log.open("wb") as stream:
            process = subprocess.Popen(
                [*program, *map(str, arguments), "--config", self.file], stderr=stream, **options
            )
        process.log = log
        self._processes.append(process)
        return process

    def tap(self, source, node, channel="news", **options):
        return run(
            "tap", source, "--config", self.file, "--channel", channel, "--node", node, "--start", START, **options
        )

    def work(self, idle_s=1, **options):
        """Run a worker until it has nothing left to do."""
        return run("worker", "--config", self.file, "--exit-when-idle", idle_s, **options)

    def entries(self, topic):
        """All that a topic holds."""
        with closing(Reader(self.config.kafka)) as reader:
            partitions = range(Cluster(self.config.kafka).partitions(topic))
            extents = {partition: reader.extent(topic, partition) for partition in partitions}
            return [entry for at, held in extents.items() for entry in reader.read(topic, at, held.start, held.stop)]


@contextmanager
def new_chain(**news):
    """For a benchmark: on the broker that VQSTREAM_TEST_KAFKA names, or else on one of its own."""
    with ExitStack() as stack:
        broker = os.environ.get("VQSTREAM_TEST_KAFKA") or stack.enter_context(LocalKafka()).address
        folder = Path(stack.enter_context(TemporaryDirectory()))
        chain = stack.enter_context(Chain(broker, folder, f"bench-{uuid.uuid4().hex[:8]}"))
        if news:
            chain.configure(channels={"news": news})
        yield chain

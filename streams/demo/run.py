"""Sends the demo's chain through Kafka and a worker process, and reads back what the worker stored."""

import heapq
import json
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from glob import escape
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Any

import duckdb
from confluent_kafka import Producer

from vqstream.operators.models.decibels import psnr
from vqstream.schemas.errors import ServiceError
from vqstream.schemas.features import FeatureBatch

from ..config import Config, load_config
from ..kafka.cluster import Cluster
from ..kafka.reader import Reader
from ..kafka.settings import KafkaSettings
from ..kafka.topics import prepare_all
from ..store.folder import Folder
from ..tapping.features import feature_batches
from ..tapping.producers import FeatureProducer
from ..video.source import Source
from ..worker.checkpoints import last_checkpoint
from . import programme
from .chain import NODES, make_chain, true_psnr

CHANNEL = "demo"
DELAYS_S = (0, 0.5, 2)
"""How long after playout each node sees a picture."""
_AHEAD_BYTES = 1_500_000
"""How far the taps may run ahead of the worker. The in-process cluster silently keeps only 5 MB of a partition."""
_TIMEOUT_S = 120


@dataclass(frozen=True)
class LinkResult:
    from_node: str
    to_node: str
    matched: int
    estimated_psnr: float | None
    true_psnr: float
    worst_timecode: str | None
    worst_psnr: float | None


def run_demo(source: str | None, broker: str | None, out: Path, say: Callable[[str], None]) -> list[LinkResult]:
    # Topics of its own, so that the demo cannot disturb a broker that is in use.
    prefix = f"vq-demo-{uuid.uuid4().hex[:8]}"
    with ExitStack() as stack:
        pictures = programme.from_source(stack.enter_context(Source(source))) if source else programme.synthetic()
        if broker:
            cluster = Cluster(KafkaSettings.read({"bootstrap": broker, "topic_prefix": prefix}))
            say(f"Using Kafka at {broker}, with topics {prefix}.* that are deleted afterwards.")
            stack.callback(_delete_topics, cluster)
        else:
            say("No --broker given: using librdkafka's in-process cluster, not Apache Kafka.")
            broker = stack.enter_context(_in_process_cluster(prefix))
        Folder(out).check_writable()
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="vqstream-demo-")))
        say("Encoding: playout -> MPEG-2 encoder -> H.264 transmitter, which has a damaged stretch.")
        files, frames = make_chain(pictures, scratch)
        config_file = _write_config(scratch, broker, prefix, out)
        config, start_us = load_config(config_file), time.time_ns() // 1000
        say(f"Tapping {frames} frames at each node, the last {DELAYS_S[-1]} s behind the first, into a worker.")
        prepare_all(Cluster(config.kafka))
        with _worker(config_file, scratch / "worker.log") as check_worker:
            _publish(_in_time_order(files, config, start_us, stack), config, check_worker)
            _wait(
                lambda: _frames_stored(out, start_us) >= frames * len(config.channel(CHANNEL).topology.links),
                check_worker,
            )
        return [_link_result(out, start_us, files, *link) for link in config.channel(CHANNEL).topology.links]


def _delete_topics(cluster: Cluster) -> None:
    with suppress(ServiceError):  # they may never have been made
        cluster.delete_topics()


@contextmanager
def _in_process_cluster(prefix: str) -> Iterator[str]:
    """The cluster lives as long as the client that hosts it. It makes a topic when asked about one."""
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (broker,) = host.list_topics(timeout=10).brokers.values()
    address = f"{broker.host}:{broker.port}"
    for topic in KafkaSettings(bootstrap=address, topic_prefix=prefix).topics:
        host.list_topics(topic, timeout=10)
    yield address


def _write_config(folder: Path, broker: str, prefix: str, out: Path) -> Path:
    settings = {
        "kafka.bootstrap": broker,
        "kafka.topic_prefix": prefix,
        "kafka.partitions": 1,
        "results.path": str(out.absolute()),
        "worker.checkpoint_s": 0.2,
        f"channels.{CHANNEL}.nodes": NODES,
        f"channels.{CHANNEL}.j240.threshold": 28,
        f"channels.{CHANNEL}.j240.min_duration_s": 0.4,  # the damage lasts a second at most
    }
    file = folder / "chain.toml"
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in settings.items())
    file.write_text("".join(lines), encoding="utf-8")
    return file


@contextmanager
def _worker(config_file: Path, log_file: Path) -> Iterator[Callable[[], None]]:
    """Yields a function that raises ServiceError if the worker has died."""
    command = [sys.executable, "-P", "-m", "vqstream.console", "worker", "--config", str(config_file)]
    with log_file.open("wb") as log, subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=log) as process:

        def check() -> None:
            if process.poll() is not None:
                last_lines = log_file.read_text(errors="replace").splitlines()[-1:]
                raise ServiceError(f"the worker stopped with status {process.returncode}: {''.join(last_lines)}")

        try:
            yield check
        finally:
            process.terminate()


def _in_time_order(files: dict[str, Path], config: Config, start_us: int, stack: ExitStack) -> Iterator[FeatureBatch]:
    """The three taps' records, interleaved as they would be if the chain were live."""
    taps = []
    for (node, file), delay_s in zip(files.items(), DELAYS_S, strict=True):
        source = stack.enter_context(Source(str(file), start_us=start_us + round(1e6 * delay_s)))
        taps.append(feature_batches(source, config.channel(CHANNEL), CHANNEL, node, Event()))
    return heapq.merge(*taps, key=lambda batch: batch.time_us)


def _publish(batches: Iterator[FeatureBatch], config: Config, check_worker: Callable[[], None]) -> None:
    producer, cluster, topics = FeatureProducer(config), Cluster(config.kafka), config.kafka.topics
    partitions = range(cluster.partitions(topics.features))
    with closing(Reader(config.kafka)) as reader:

        def joined() -> int:
            checkpoints = (last_checkpoint(reader, topics.checkpoints, partition) for partition in partitions)
            return sum(checkpoint.next_offset for checkpoint in checkpoints if checkpoint)

        waited_at = 0
        for batch in batches:
            producer.publish(batch)
            if producer.report.bytes - waited_at > _AHEAD_BYTES:
                waited_at = producer.flush().bytes
                published = sum(cluster.end_offsets(topics.features, partitions).values())
                _wait(lambda: joined() >= published, check_worker)  # noqa: B023
    producer.flush()


def _wait(done: Callable[[], bool], check_worker: Callable[[], None]) -> None:
    deadline = time.monotonic() + _TIMEOUT_S
    while not done():
        check_worker()
        if time.monotonic() > deadline:
            raise ServiceError(f"the worker did not deliver every frame within {_TIMEOUT_S} s")
        time.sleep(0.2)


def _query(sql: str, out: Path, table: str, start_us: int, *parameters: str) -> tuple[Any, ...] | None:
    """The first row of a query over `this_run`: the rows of one table that this demo wrote."""
    files = [escape(str(file)) for file in (out / table).glob(f"date=*/channel={CHANNEL}/*.parquet")]
    this_run = "WITH this_run AS (FROM read_parquet(?) WHERE epoch_us(time) >= ?)"
    with duckdb.connect() as database:
        return database.execute(f"{this_run} {sql}", [files, start_us, *parameters]).fetchone() if files else None


def _frames_stored(out: Path, start_us: int) -> int:
    """Reference frames that have their row, on all links."""
    return int((_query("SELECT count(reference_frame) FROM this_run", out, "frames", start_us) or (0,))[0])


def _link_result(out: Path, start_us: int, files: dict[str, Path], *link: str) -> LinkResult:
    on_link = "FROM this_run WHERE from_node = ? AND to_node = ?"
    matched, mse = _query(f"SELECT count(j240_mse), avg(j240_mse) {on_link}", out, "frames", start_us, *link) or (0, 0)
    worst = _query(f"SELECT timecode, value {on_link} ORDER BY value", out, "scores", start_us, *link) or (None, None)
    truth = true_psnr(files[link[0]], files[link[1]])
    return LinkResult(link[0], link[1], matched, float(psnr(mse)) if matched else None, truth, *worst)

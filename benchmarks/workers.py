"""What a worker costs on Apache Kafka, how that grows, and what 5,000 channels would take."""

import gc
import json
import os
import subprocess
import sys
import time
import tracemalloc
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow.parquet as pq

from support.gauged import cpu_s, memory_mb
from support.kafka import LocalKafka
from support.live_links import NODES, RATE, live_log, loops
from support.markdown import heading, row
from support.records import settings
from support.rig import rig
from support.tables import read_tables
from vqstream.operators.alarms import ChannelAlarms
from vqstream.operators.join import ChannelJoin
from vqstream.schemas import wire

WARM_UP_S, MEASURED_S = 40, 30
"""The first flush loads libraries. Any 30 s hold one flush and three checkpoints of each partition."""
CHANNELS, HEADROOM, PARTITIONS_PER_WORKER = 5000, 0.7, 6
"""For the sizing: how busy a core may be, and enough partitions for the channels to spread evenly."""

BARE_CONSUMER = """
import sys
from confluent_kafka import Consumer

consumer = Consumer({"bootstrap.servers": sys.argv[1], "group.id": sys.argv[2], "auto.offset.reset": "earliest"})
consumer.subscribe([sys.argv[2]])
while True:
    if message := consumer.poll(1):
        message.value()
"""


@dataclass
class Load:
    """A live run. Rates are per second."""

    channels: int
    nodes: int
    links: int
    record_ms: int
    cores: float
    idle_cores: float
    bare_cores: float
    frames: float
    lag_records: int
    peak_mb: float
    topic_bytes: dict
    parquet_bytes: float

    @property
    def frame_us(self):
        return 1e6 * self.cores / self.frames


@contextmanager
def bare_consumer(chain):
    command = [sys.executable, "-c", BARE_CONSUMER, chain.config.kafka.bootstrap, chain.topics.features]
    with subprocess.Popen(command) as process:
        try:
            yield process
        finally:
            process.kill()


def detecting(chain):
    """How many links' early detectors were ahead of the join, by the last checkpoints."""
    checkpoints = {entry.partition: entry.value for entry in chain.entries(chain.topics.checkpoints)}
    return sum(
        detector["frame"] > json.loads(checkpoint.channels[channel])["state"]["links"][link]["cursors"][1]["frame"]
        for checkpoint in map(wire.decode, checkpoints.values())
        for channel, alarms in checkpoint.alarms.items()
        for link, detector in json.loads(alarms)["state"]["monitor"]["detectors"].items()
    )


def cores_used(process, seconds=5):
    time.sleep(1)
    before = cpu_s(process)
    time.sleep(seconds)
    return (cpu_s(process) - before) / seconds


def live(broker, nodes, channels, record_ms):
    with rig(broker, nodes, channels, record_ms) as run:
        chain, (worker,) = run.chain, run.start(max(os.sched_getaffinity(0)))
        idle_cores = cores_used(worker.process)
        with bare_consumer(chain) as bare:
            started, readings = time.monotonic(), []
            for until_s in (WARM_UP_S, WARM_UP_S + MEASURED_S):
                run.publish(until_s, started)
                now = time.monotonic(), cpu_s(worker.process), cpu_s(bare), run.sent_bytes
                readings.append((*now, (metrics := worker.metrics())("link_frames_total")))
        seconds, *spent = (after - before for before, after in zip(*readings, strict=True))
        cores, bare_cores, feature_bytes, frames = (each / seconds for each in spent)
        files = list(chain.results.glob("*/*/*/*.parquet"))  # before the short flush at the end
        peak_mb = memory_mb(worker.process, "VmHWM")
        worker.stop()

        decided = metrics("link_frames_total")
        assert metrics("link_frames_total", status="matched") > 0.99 * decided and not metrics("dead_letters_total")
        assert detecting(chain) == run.links
        stream_s = decided / run.links / RATE
        topic_bytes = {
            "features": feature_bytes,
            "results": sum(len(entry.value) for entry in chain.entries(chain.topics.results)) / stream_s,
            "checkpoints": sum(
                {entry.partition: len(entry.value) for entry in chain.entries(chain.topics.checkpoints)}.values()
            )
            / chain.config.worker.checkpoint_s,
        }
        stored = sum(pq.read_metadata(file).num_rows for file in files if file.parts[-4] == "frames")
        parquet_bytes = sum(file.stat().st_size for file in files) / (stored / run.links / RATE)
        shape = channels, len(nodes), run.links, record_ms
        return Load(
            *shape, cores, idle_cores, bare_cores, frames, metrics("lag_records"), peak_mb, topic_bytes, parquet_bytes
        )


def capacity(loads):
    heading(
        "Channels",
        "Nodes",
        "Links",
        "Record, ms",
        "Cores",
        "µs per frame",
        "Less idling",
        "Links per core",
        "To a bare consumer",
        "Behind, s",
        "Peak, MB",
    )
    for load in loads:
        behind_s = load.lag_records / (load.channels * load.nodes) * load.record_ms / 1000
        working_us = 1e6 * (load.cores - load.idle_cores) / load.frames
        costs = (
            f"{load.cores:.2f}",
            *(f"{each:.0f}" for each in (load.frame_us, working_us, 1e6 / RATE / load.frame_us)),
        )
        rest = f"{load.cores / load.bare_cores:.0f}", f"{behind_s:.1f}", f"{load.peak_mb:.0f}"
        row(load.channels, load.nodes, load.links, load.record_ms, *costs, *rest)
    sizing(loads[0])


def an_hour(broker, nodes):
    """As fast as the worker takes it, six minutes at a time. The first six see the first flush, and are not timed."""
    with rig(broker, nodes, channels=2, results={"flush_s": 2}) as run:
        (worker,), readings = run.start(max(os.sched_getaffinity(0))), []
        for until_s in range(360, 3961, 360):
            run.publish(until_s)
            run.drain([worker])
            readings.append((cpu_s(worker.process), worker.metrics()("link_frames_total"), memory_mb(worker.process)))
    heading("Stream time, minutes", "µs per frame", "Ratio", "Memory, MB")
    costs = [1e6 * (after[0] - before[0]) / (after[1] - before[1]) for before, after in pairwise(readings)]
    for at in (0, 1, 4, 9):
        row(
            f"{6 * at + 6} to {6 * at + 12}",
            f"{costs[at]:.0f}",
            f"{costs[at] / costs[0]:.2f}",
            f"{readings[at + 1][2]:.0f}",
        )


def held_mb(nodes, delay_s):
    """By one link's join and alarms, in this process."""
    tracemalloc.start()
    channel = settings(nodes=NODES[:2], max_delay_s=max(30, delay_s))
    join, alarms = ChannelJoin("news", channel), ChannelAlarms("news")
    alarms.watch(channel, join.view)
    for offset, (due_s, sent) in enumerate(live_log(nodes, ["news"], delay_s=delay_s)):
        record = wire.decode(wire.encode(sent))  # into memory of its own
        alarms.update(record, join.feed(record, offset, round(1000 * due_s)), str(offset))
        if due_s > delay_s + 60:
            break
    gc.collect()
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return held / 1e6


def by_delay(nodes):
    held_mb(nodes, 3)  # the first run also holds the kernels that it loads
    heading("Delay, s", "Memory held, MB")
    for delay_s in (3, 30, 300):
        row(delay_s, f"{held_mb(nodes, delay_s):.1f}")


def two_workers(broker, nodes):
    heading("Workers", "Frames that each decided", "Rows", "Equal to one worker's")
    tables = []
    for cores in ([0], [0, 1]):
        with rig(broker, nodes, channels=12) as run:
            workers = run.start(*(sorted(os.sched_getaffinity(0))[core] for core in cores))
            run.publish(20)
            run.drain(workers)
            shares = [f"{worker.metrics()('link_frames_total'):.0f}" for worker in workers]
            for worker in workers:
                worker.stop()
            tables.append(read_tables(run.chain.results))
        row(
            len(cores),
            " and ".join(shares),
            sum(map(len, tables[-1].values())),
            "yes" if tables[-1] == tables[0] else "no",
        )


def sizing(load):
    scale = CHANNELS / load.channels
    cores = ceil(scale * load.cores / HEADROOM)
    heading(f"{CHANNELS:,} channels of {load.nodes} nodes", "Calculated")
    row(f"Workers of one core, {HEADROOM:.0%} busy", cores)
    row(f"Partitions, {PARTITIONS_PER_WORKER} for each worker", cores * PARTITIONS_PER_WORKER)
    for topic, each in load.topic_bytes.items():
        row(f"Written to `vq.{topic}`", f"{scale * each / 1e6:,.0f} MB/s")
    row("A day of `vq.features`", f"{scale * load.topic_bytes['features'] * 86400 / 1e12:.0f} TB")
    row("A day of Parquet, before `compact`", f"{scale * load.parquet_bytes * 86400 / 1e12:.1f} TB")


def main():
    running = os.environ.get("VQSTREAM_TEST_KAFKA")
    with TemporaryDirectory() as folder:
        nodes = loops(Path(folder))
    with nullcontext() if running else LocalKafka() as kafka:
        broker, link = running or kafka.address, nodes[:2]
        sections = {
            "delay": lambda: by_delay(link),  # which also compiles the kernels
            "capacity": lambda: capacity([live(broker, nodes, 25, record_ms) for record_ms in (200, 1000)]),
            "duration": lambda: an_hour(broker, link),
            "sharing": lambda: two_workers(broker, nodes[:3]),
        }
        for name in sys.argv[1:] or sections:
            sections[name]()


if __name__ == "__main__":
    main()

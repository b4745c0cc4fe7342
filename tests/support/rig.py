"""Workers on Apache Kafka under a load of live links."""

import time
import uuid
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import fastavro

from vqstream.schemas import catalogue, wire
from vqstream.schemas.datum import to_datum
from vqstream.streams.kafka.cluster import Cluster
from vqstream.streams.kafka.publisher import Publisher

from .cli import wait_until
from .gauged import GaugedWorker
from .kafka import Chain
from .live_links import NODES, RATE, live_log

PARTITIONS = 6


def in_version_1(record):
    """As release 0.1's taps write it."""
    schema = next(each for each in catalogue.versions() if each.name == type(record).__name__)
    fastavro.schemaless_writer(out := BytesIO(), schema.parsed, to_datum(record))
    return b"\xc3\x01" + schema.fingerprint + out.getvalue()


class Rig:
    """Topics and a results folder of its own, and the taps of its channels."""

    def __init__(self, chain, nodes, channels, record_ms=1000, beside=None, **tables):
        """`beside` has further channels, which it does not feed."""
        names = [f"channel-{number}" for number in range(channels)]
        each = {"nodes": NODES[: len(nodes)], "record_ms": record_ms}
        chain.configure(
            kafka={"partitions": PARTITIONS}, channels=dict.fromkeys(names, each) | (beside or {}), **tables
        )
        self.chain, self.links = chain, channels * len(chain.config.channels[names[0]].topology.links)
        self.sent = self.sent_bytes = 0
        self._log = live_log(nodes, names, record_frames=RATE * record_ms // 1000)
        self._publisher, self._encode = Publisher(chain.config.kafka), wire.encode

    def start(self, *cores, release=None):
        """A worker on each core, once they have shared the partitions. It is today's, or that of a `Release`."""
        self._encode = in_version_1 if release else wire.encode
        workers = [GaugedWorker(release or self.chain, core) for core in cores]
        share = PARTITIONS // len(workers)
        for worker in workers:
            for role in ("join", "sink"):
                wait_until(lambda worker=worker, role=role: worker.metrics()("partitions", role=role) == share)
        return workers

    def publish(self, until_s, started=None):
        """Up to a time in the stream: at once, or in real time since `started`."""
        for due_s, record in self._log:
            if started:
                time.sleep(max(0, started + due_s - time.monotonic()))
            value = self._encode(record)
            self._publisher.send(self.chain.topics.features, record.channel, value, timeout_s=60)
            self.sent, self.sent_bytes = self.sent + 1, self.sent_bytes + len(value)
            if due_s >= until_s:
                break
        self._publisher.flush(60)

    def drain(self, workers):
        """Wait until the joins have taken every record, and the sinks every result."""

        def drained():
            time.sleep(0.4)  # a worker looks for the end of its partitions five times a second
            now = [worker.metrics() for worker in workers]
            taken = sum(metrics("records_total", role="join") for metrics in now)
            return taken >= self.sent and not any(metrics("lag_records") for metrics in now)

        wait_until(drained)
        wait_until(drained)


@contextmanager
def rig(broker, *arguments, **keywords):
    with TemporaryDirectory() as folder, Chain(broker, Path(folder), f"bench-{uuid.uuid4().hex[:8]}") as chain:
        made = Rig(chain, *arguments, **keywords)
        try:
            yield made
        finally:
            Cluster(chain.config.kafka).delete_topics()

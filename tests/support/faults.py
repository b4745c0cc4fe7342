"""Workers under faults, on a broker of their own, and the rows that they leave."""

import itertools
import random
import resource
import signal
import time
from contextlib import contextmanager
from dataclasses import replace
from threading import Event, Lock, Thread
from types import SimpleNamespace

from vqstream.schemas.frames import FrameChunk
from vqstream.streams.kafka.cluster import Cluster
from vqstream.streams.kafka.publisher import Publisher
from vqstream.streams.kafka.topics import prepare_all, prepare_frames
from vqstream.streams.tapping.producers import FeatureProducer

from .cli import TIMEOUT_S, wait_until
from .edits import random_edit
from .frames import chunks, picture_of
from .kafka import Chain, KafkaCluster
from .logs import delete_topic, mirror
from .records import batches
from .tables import read_table, read_tables
from .video import footage, luma

SESSION_S = 3
NODES = ["a", "b", "c"]
CHANNELS = {f"channel-{at}": {"nodes": NODES, "calibrate": "off", "control": {"band": [36, 38]}} for at in range(4)}
PICTURES = {"pictures": {"nodes": NODES[:2], "models": ["psnr", "j341", "signal"], "j341": {"window_s": 2}}}
"""A channel whose nodes publish frames. Two of its models look at earlier pictures."""
SETTINGS = {
    "channels": CHANNELS | PICTURES,
    "kafka": {"partitions": 3, "session_timeout_s": SESSION_S},
    "results": {"flush_s": 0.5},
    "worker": {"checkpoint_s": 1.5},
}


def endless_log(clips, seed):
    """Rounds of records. In each, every channel's taps run through real footage, edited and noisy after the first."""
    rng = random.Random(seed)
    source, advert = ([*map(luma, clip)] for clip in clips)
    for number in itertools.count():
        records = []
        for channel, node in itertools.product(CHANNELS, NODES):
            shown = random_edit(rng, len(source), edits=2)
            edited = [(advert if frame.advert else source)[frame.picture] ^ NODES.index(node) for frame in shown]
            pictures = source if node == NODES[0] else edited
            made = batches(node, pictures, run=f"run-{number}", delay_s=20 * number, first_label=500 * number)
            records += [
                replace(record, channel=channel, coded_bytes=[1000 + record.first] * len(record.labels))
                for record in made
            ]
        records += frames_of_a_round(rng, number, *clips)
        yield sorted(records, key=lambda record: getattr(record, "header", record).time_us)


def frames_of_a_round(rng, number, source, advert):
    """Each frame is in two chunks, and one frame lacks its second."""
    edited = [
        (advert if frame.advert else source)[frame.picture] ^ 1 for frame in random_edit(rng, len(source), edits=2)
    ]
    for node, frames in zip(NODES, (source, edited), strict=False):
        pictures = [picture_of(frame, at, 500 * number, 20 * number) for at, frame in enumerate(frames)]
        made = chunks(node, pictures, pieces=2, channel="pictures", run=f"run-{number}")
        if frames is edited:
            rng.choice(made[1:-2]).pop()
        yield from itertools.chain(*made)


class Outlets:
    """Each record goes to its own topic."""

    def __init__(self, config):
        self._topic, self._features = config.kafka.topics.frames, FeatureProducer(config)
        self._frames = Publisher(config.kafka, prepare=prepare_frames)

    def publish(self, record):
        if isinstance(record, FrameChunk):
            value = self._frames.encode(self._topic, record)
            self._frames.send(self._topic, record.channel, value, timeout_s=TIMEOUT_S)
        else:
            self._features.publish(record)

    def flush(self):
        self._frames.flush(TIMEOUT_S)
        self._features.flush()


class Ordeal:
    """Each method whose name is in FAULTS does one thing to the workers, the broker or the disk."""

    FAULTS = ("kill", "join_and_leave", "pause", "restart_broker", "fill_disk", "lose_disk")
    LOST_LOGS = ("restore_backup", "empty_broker", "remake_features", "fail_over")
    """Each waits until all that was published is stored, so that every row is still due."""

    def __init__(self, kafka, chain, traffic, seed):
        self._kafka, self._chain, self._traffic, self._rng = kafka, chain, traffic, random.Random(seed)
        # The tables lie behind a link, which can be turned to something unwritable in one step.
        self._disk = chain.results.with_name("disk")
        self._disk.mkdir()
        chain.results.symlink_to(self._disk)
        self.workers = [chain.spawn("worker") for _ in range(2)]
        wait_until(lambda: any(self._disk.glob("frames/*/*/*.parquet")))

    def suffer(self, fault):
        """One fault at a random moment, and then the wait until rows are being stored again."""
        time.sleep(self._rng.uniform(0, 1))
        if fault not in ("kill", "join_and_leave"):
            # A worker that cannot reach Kafka or the disk when it starts exits, as it should.
            wait_until(lambda: all("holds partitions" in worker.log.read_text() for worker in self.workers))
        getattr(self, fault)()
        self._await_rows()
        for worker in self.workers:
            assert worker.poll() is None, worker.log.read_text()

    def kill(self):
        self.workers.pop(self._rng.randrange(2)).kill()
        self.workers.append(self._chain.spawn("worker"))

    def join_and_leave(self):
        self.workers.append(joining := self._chain.spawn("worker"))
        wait_until(lambda: "holds partitions" in joining.log.read_text())
        leaving = self.workers.pop(self._rng.randrange(3))
        leaving.terminate()
        assert leaving.wait() == 0, leaving.log.read_text()

    def pause(self):
        """Until the other worker has been given every partition, and has had time to write."""
        paused, other = self._rng.sample(self.workers, 2)
        paused.send_signal(signal.SIGSTOP)
        time.sleep(SESSION_S)
        wait_until(lambda: "[0, 1, 2]" in other.log.read_text().rpartition("the sink holds")[2].partition("\n")[0])
        time.sleep(self._rng.uniform(1, 2))
        paused.send_signal(signal.SIGCONT)

    def restart_broker(self):
        """One of several stays away until rows have been stored without it."""
        broker = self._rng.choice(self._kafka.brokers)
        broker.stop(self._rng.choice([signal.SIGTERM, signal.SIGKILL]))
        if len(self._kafka.brokers) > 1:
            time.sleep(SESSION_S)
            self._await_rows()
        broker.start()

    def restore_backup(self):
        self._kafka.back_up()
        self._await_rows()
        with self._all_stored():
            self._kafka.restore()

    def empty_broker(self):
        with self._all_stored():
            self._kafka.wipe()

    def remake_features(self):
        with self._all_stored():
            delete_topic(self._chain, self._chain.topics.features)

    def fail_over(self):
        with self._all_stored():
            for worker in self.workers:
                worker.kill()
                worker.wait()
            mirror(self._chain, "features", "frames", "results", "checkpoints", "frame_checkpoints")
            self.workers = [self._chain.spawn("worker") for _ in range(2)]

    def fill_disk(self):
        """Writes fail part of the way through a file. A pipe or a socket is not affected."""
        for limit in (self._rng.choice([0, 100, 3000]), resource.RLIM_INFINITY):
            for worker in self.workers:
                resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
            time.sleep(2 * (limit != resource.RLIM_INFINITY))

    def lose_disk(self):
        for target in (self._chain.file, self._disk):
            link = self._disk.with_name("link")
            link.symlink_to(target)
            link.replace(self._chain.results)
            time.sleep(2 * (target != self._disk))

    def _await_rows(self):
        stored = set(self._disk.glob("frames/*/*/*.parquet"))
        wait_until(lambda: set(self._disk.glob("frames/*/*/*.parquet")) - stored)

    @contextmanager
    def _all_stored(self):
        with self._traffic.between_rounds:
            wait_until(lambda: frames_stored(read_table(self._disk, "frames")) >= frames_due(self._traffic.records))
            yield


def frames_stored(rows):
    return sum(row[end] is not None for row in rows for end in ("reference_frame", "processed_frame"))


def frames_due(records):
    """A node is on two of a channel's three links. One that publishes frames is on one, and twice on its own."""
    features = sum(len(record.labels) for record in records if not isinstance(record, FrameChunk))
    return 2 * features + 3 * sum(record.header.index for record in ends_of_runs(records))


def ends_of_runs(records):
    return [record for record in records if isinstance(record, FrameChunk) and record.header.ending]


@contextmanager
def publishing(chain, log, records_per_s):
    """Publishes until the block ends, and then finishes the round. Yields its `records`, and a lock `between_rounds`.

    `records_per_s` is of feature records. Frames keep pace with them.
    """
    outlet, traffic, stop = Outlets(chain.config), SimpleNamespace(records=[], between_rounds=Lock()), Event()

    def publish():
        while not stop.wait(0.01):
            with traffic.between_rounds:
                for record in next(log):
                    outlet.publish(record)
                    traffic.records.append(record)
                    stop.wait(0 if isinstance(record, FrameChunk) else 1 / records_per_s)

    prepare_all(Cluster(chain.config.kafka))
    thread = Thread(target=publish, daemon=True)
    thread.start()
    try:
        yield traffic
    finally:
        stop.set()
    thread.join()
    outlet.flush()


def run_ordeal(folder, faults, seed, records_per_s=25, brokers=1):
    """The tables after those faults, the tables of an undisturbed worker on the same records, and the records."""
    # Read here, since absent footage cannot skip a test from the thread that publishes.
    clips = [footage(clip, 200, (128, 72)) for clip in ("juggle_720p24.mp4", "dog_720p2997.mp4")]
    for name in ("disturbed", "calm"):
        (folder / name).mkdir()
    with (
        KafkaCluster(folder, brokers) as kafka,
        Chain(kafka.address, folder / "disturbed", "disturbed") as disturbed,
        Chain(kafka.address, folder / "calm", "calm") as calm,
    ):
        disturbed.configure(**SETTINGS)
        with publishing(disturbed, endless_log(clips, seed), records_per_s) as traffic:
            ordeal = Ordeal(kafka, disturbed, traffic, seed)
            for fault in faults:
                ordeal.suffer(fault)
        for worker in ordeal.workers:
            worker.kill()
        disturbed.work()

        calm.configure(channels=CHANNELS | PICTURES)
        prepare_all(Cluster(calm.config.kafka))
        outlet = Outlets(calm.config)
        for record in traffic.records:
            outlet.publish(record)
        outlet.flush()
        calm.work()
        return read_tables(disturbed.results), read_tables(calm.results), traffic.records

"""Runs one role's stages in a thread, away from Faust's event loop.

Faust decides which partitions a worker holds, and delivers their records. But each stage knows the offset that it
needs next. A record before that is skipped, and any that Faust leaves out are read directly. So
nothing depends on when Faust commits, or on what it drops in a rebalance.
"""

import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from queue import Empty, SimpleQueue
from threading import Event, Thread

from vqstream.schemas.errors import ServiceError

from ..kafka.publisher import STALL_S
from ..kafka.reader import Entry
from ..kafka.topics import prepare_all
from .stage import Clients, Stage

log = logging.getLogger(__name__)

_TIMER_S = 0.2
_BUSY_POLL_S = 1
"""How often the partitions' ends are asked for while records keep coming."""
_RETRY_S = 1
_QUIET_S = 1
"""How long a partition that is behind may go without a delivery before it is read directly."""
_CATCH_UP_RECORDS = 2000
_CHECK_S = 2
"""How often the topic's id is asked for. A log cannot be cut short without a longer pause in its records."""


@dataclass
class _Partition:
    stage: Stage | None = None
    open_at: float = 0
    opened_offset: int = 0
    channels: int = 0
    fed_at: float = 0
    verified_at: float = 0
    """When the log was last known to be the one that the stage has read."""
    failing_since: float | None = None
    failure: str = ""
    end_offset: int | None = None

    @property
    def lag(self) -> int | None:
        """Records not yet fed. None where that is not known."""
        stage, end = self.stage, self.end_offset  # read once: other threads ask too
        return None if stage is None or end is None else max(0, end - stage.next_offset)


class Engine:
    def __init__(self, role: str, stage: type[Stage], clients: Clients) -> None:
        self.role, self.meter = role, clients.meter
        self.topic: str = getattr(clients.config.kafka.topics, stage.topic_name)
        self._inbox: SimpleQueue[list[Entry] | frozenset[int]] = SimpleQueue()
        self._offered = self._taken = 0
        self.error: BaseException | None = None
        self.stage, self._clients = stage, clients
        self._partitions: dict[int, _Partition] = {}
        self._assigned = False
        self._busy = False
        """Whether a record is being worked on, or what came of it may not have reached the broker."""
        self._outage: str | None = None
        self._identified_at = self._timer_at = self._fed_at = 0.0
        self._absent_since: float | None = None
        self.worked_at = self._alive_at = self._polled_at = time.monotonic()
        self._stopping = Event()
        self._thread = Thread(target=self._run, name=role, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def offer(self, item: list[Entry] | frozenset[int]) -> bool:
        """Queue records, or a new assignment of partitions. Returns False where enough records are waiting."""
        if self._offered - self._taken >= self.stage.queued_records:
            return False
        self._offered += len(item)
        self._inbox.put(item)
        return True

    def stop(self, timeout_s: float) -> None:
        """Commit, and end the thread."""
        self._stopping.set()
        self._thread.join(timeout_s)
        if self._thread.is_alive():
            self.error = self.error or ServiceError(f"the {self.role} did not finish within {timeout_s:g} s")

    @property
    def lags(self) -> dict[int, int | None]:
        return {number: partition.lag for number, partition in self._partitions.items()}

    @property
    def gather_s(self) -> float:
        stages = [partition.stage for partition in self._partitions.values()]
        return min((stage.gather_s for stage in stages if stage), default=self.stage.gather_s)

    @property
    def ready(self) -> bool:
        """Whether it has joined its group, and is in touch with the broker on every partition that it was given."""
        failing = any(partition.failing_since for partition in self._partitions.values())
        return self._assigned and not (self._stopping.is_set() or failing or self._outage or None in self.lags.values())

    def idle_s(self, since: float) -> float:
        """For how long after a time it is known to have held its partitions with nothing left to do."""
        caught_up = self._assigned and not self._busy and all(lag == 0 for lag in self.lags.values())
        return self._polled_at - since if caught_up else -1

    @property
    def stalled_s(self) -> float:
        """How long the thread, the broker or some partition has been getting nowhere."""
        failing = [partition.failing_since for partition in self._partitions.values()]
        return time.monotonic() - min(self._alive_at, *filter(None, failing), time.monotonic())

    @property
    def failure(self) -> str | None:
        """Why the broker or some partition is getting nowhere, if one is."""
        failures = (partition.failure for partition in self._partitions.values() if partition.failing_since)
        return self._outage or next(failures, None)

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                with suppress(Empty):
                    self._take(self._inbox.get(timeout=_TIMER_S))
                if time.monotonic() - self._timer_at >= _TIMER_S:
                    self._on_timer()
                    self._timer_at = time.monotonic()
            self._commit_all()
        except BaseException as error:
            self.error = error
        finally:
            self._clients.close()

    def _take(self, item: list[Entry] | frozenset[int]) -> None:
        if isinstance(item, frozenset):
            self._assign(item)
        else:
            for entry in takewhile(lambda _: not self._stopping.is_set(), item):
                self._deliver(entry)
        self._taken += len(item)

    def _assign(self, numbers: frozenset[int]) -> None:
        log.info("the %s holds partitions %s of %s", self.role, sorted(numbers), self.topic)
        for number, partition in self._partitions.items():
            if number not in numbers and partition.stage:
                with suppress(ServiceError):  # the next owner starts further back, that is all
                    partition.stage.commit()
        self._partitions = {number: self._partitions.get(number) or _Partition() for number in sorted(numbers)}
        self.meter.keep(numbers)
        self._assigned, self.worked_at = True, time.monotonic()

    def _deliver(self, entry: Entry) -> None:
        if partition := self._partitions.get(entry.partition):
            try:
                stage = self._stage(entry.partition, partition)
                if stage and entry.offset >= stage.next_offset:
                    self._verify(entry.partition, partition, stage)
                    self._catch_up(entry.partition, partition, stage, entry.offset)
                    if entry.offset == stage.next_offset:
                        self._feed(partition, stage, entry)
            except ServiceError as error:
                self._fail(entry.partition, partition, error)

    def _on_timer(self) -> None:
        now = time.monotonic()
        if self._outage or self._fed_at < self._timer_at or now - self._polled_at >= _BUSY_POLL_S:
            self._poll_ends(now)
        for number, partition in self._partitions.items():
            self._on_partition_timer(number, partition, now)
        if self._busy and self._clients.publisher.drained():
            self.worked_at, self._busy = time.monotonic(), False

    def _poll_ends(self, now: float) -> None:
        try:
            ends = self._end_offsets(now)
        except ServiceError as error:
            if not self._outage:
                log.warning("%s", error)
            ends, self._outage = {}, str(error)
        else:
            if self._outage:
                log.info("the %s is in touch with Kafka again", self.role)
            self._polled_at, self._outage = now, None
            if self._assigned:
                self._alive_at = now
        for number, partition in self._partitions.items():
            partition.end_offset = ends.get(number)
            if self._outage:
                partition.verified_at = 0

    def _on_partition_timer(self, number: int, partition: _Partition, now: float) -> None:
        end = partition.end_offset
        try:
            if stage := self._stage(number, partition):
                if end is not None and (end != stage.next_offset or not partition.verified_at):
                    self._verify(number, partition, stage)
                if end and partition.lag and now - partition.fed_at >= _QUIET_S and self._inbox.empty():
                    self._catch_up(number, partition, stage, end)
                    partition.fed_at = 0
                stage.on_timer(time.monotonic())
                if stage.committed_offset > partition.opened_offset or stage.committed_offset == end:
                    partition.failing_since = None
        except ServiceError as error:
            self._fail(number, partition, error)

    def _end_offsets(self, now: float) -> dict[int, int]:
        """The end of each partition. It makes the topics again where they stay away."""
        cluster = self._clients.cluster
        if self._outage or now - self._identified_at >= _CHECK_S:
            if not cluster.partitions(self.topic):
                self._absent_since = self._absent_since or now
                if now - self._absent_since < STALL_S:
                    raise ServiceError(f"Kafka at {cluster.settings.bootstrap} no longer has {self.topic}")
                prepare_all(cluster)
            self._absent_since, self._identified_at = None, now
            topic_id = cluster.topic_id(self.topic)
            for partition in self._partitions.values():
                if partition.stage and partition.stage.topic_id != topic_id:
                    partition.verified_at = 0
        return cluster.end_offsets(self.topic, self._partitions)

    def _verify(self, number: int, partition: _Partition, stage: Stage) -> None:
        """After a pause or an outage, the next offset may belong to another history than the last one did."""
        if time.monotonic() - partition.verified_at < _CHECK_S:
            return
        if stage.topic_id != self._clients.cluster.topic_id(self.topic) or not stage.log_continues():
            with suppress(ServiceError):  # the sink's rows may be all that is left of the lost records
                stage.commit()
            self._clients.reconnect()
            raise ServiceError(f"{self.topic}/{number} has lost records that were read, or was made again")
        partition.verified_at = time.monotonic()

    def _stage(self, number: int, partition: _Partition) -> Stage | None:
        if partition.stage is None and time.monotonic() >= partition.open_at:
            self._check_room(number, partition)
            partition.stage, partition.fed_at = self.stage(self._clients, number), time.monotonic()
            partition.opened_offset, partition.verified_at = partition.stage.next_offset, partition.fed_at
        return partition.stage

    def _check_room(self, number: int, partition: _Partition) -> None:
        partition.channels = len(self._clients.channels_on(number))
        channels = partition.channels + sum(other.channels for other in self._partitions.values() if other.stage)
        if channels > (limit := self._clients.config.worker.max_channels):
            raise ServiceError(f"it would make {channels} channels, past worker.max_channels = {limit}: add workers")

    def _catch_up(self, number: int, partition: _Partition, stage: Stage, end: int) -> None:
        """Read towards `end` directly: a stretch at a time, so that other partitions have their turn."""
        if stage.next_offset >= end:
            return
        if (start := self._clients.reader.extent(self.topic, number).start) > stage.next_offset:
            stage.skip_to(start)
        end = min(end, stage.next_offset + _CATCH_UP_RECORDS)
        for entry in self._clients.reader.read(self.topic, number, stage.next_offset, end):
            self._feed(partition, stage, entry)
            if self._stopping.is_set():
                return
        stage.next_offset = max(stage.next_offset, end)

    def _feed(self, partition: _Partition, stage: Stage, entry: Entry) -> None:
        busy, self._busy = self._busy, True  # one record can take seconds, where it brings pictures to be scored
        stage.last_fed = entry
        self._busy = stage.feed(entry) or busy
        self.meter.records += 1
        partition.fed_at = partition.verified_at = self._fed_at = self._alive_at = time.monotonic()

    def _fail(self, number: int, partition: _Partition, error: ServiceError) -> None:
        if not partition.failing_since or partition.failure != str(error):
            log.warning("the %s will try partition %d again from its last commit: %s", self.role, number, error)
        now, partition.failure = time.monotonic(), str(error)
        partition.stage, partition.open_at = None, now + _RETRY_S
        partition.failing_since = partition.failing_since or now

    def _commit_all(self) -> None:
        for partition in self._partitions.values():
            if partition.stage:
                partition.stage.commit()

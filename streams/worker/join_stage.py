"""Features in, results out, at least once."""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace

from vqstream.schemas.alarms import Alarm
from vqstream.schemas.errors import RecordError
from vqstream.schemas.features import Tick
from vqstream.schemas.results import Position, ResultBatch, Row
from vqstream.schemas.upkeep import Checkpoint

from ..advising import recommendations
from ..alarming import LogAlarms
from ..joining import LogJoin
from ..kafka.reader import Entry
from .checkpoints import last_checkpoint, save_checkpoint
from .stage import Clients, Stage

log = logging.getLogger(__name__)

_TICK_S = 1
_RESULT_BYTES = 900_000
_GAP_PART = 2**30  # after any part that a record's own results can have


class JoinStage(Stage):
    def __init__(self, clients: Clients, partition: int) -> None:
        self._clients, self._partition = clients, partition
        self._topics = clients.config.kafka.topics
        self._log = clients.cluster.topic_id(self._topics.features)
        self._join = LogJoin(clients.config.channels, clients.frames.picture)
        self._alarms = LogAlarms(clients.config.channels, self._join)
        self._alarmed = False
        """Whether an alarm has been sent since the last checkpoint."""
        self.next_offset = self.committed_offset = self._restore()
        self._committed_at = time.monotonic()
        self._heard = dict.fromkeys(self._join.joins, self._committed_at)
        """When each channel last had a record. A channel is left out while its tick is on the way."""

    def feed(self, entry: Entry) -> bool:
        self.next_offset = entry.offset + 1
        try:
            record = self._clients.decode(entry)
            rows = self._join.feed(entry, record)
        except RecordError as error:
            log.warning("%s/%d/%d: %s", self._topics.features, entry.partition, entry.offset, error)
            self._clients.reject(self._topics.features, entry, str(error))
            self._announce(self._alarms.release())
            return True
        assert entry.key is not None
        channel = entry.key.decode()
        self._heard[channel] = time.monotonic()
        self._announce(self._alarms.update(record, rows, f"{self._log} {entry.offset}"))
        if control := self._clients.config.channels[channel].control:
            age_s = time.time() - entry.stamp_ms / 1000
            for advice in recommendations(rows, f"{self._log} {entry.offset}", late=age_s > control.stale_s):
                self._clients.send(self._topics.control, channel, advice)
        for value in self._encode(channel, rows, Position(entry.offset, 0)):
            self._clients.send(self._topics.results, channel, value, self._partition)
        self._clients.meter.note(self._partition, rows)
        return bool(rows) or not isinstance(record, Tick)

    def skip_to(self, offset: int) -> None:
        self._report_gap(range(self.next_offset, offset), self._clients.channels_on(self._partition), offset - 1)
        self.next_offset = offset

    def tend(self, now: float) -> None:
        for channel in [channel for channel, heard in self._heard.items() if now - heard >= _TICK_S]:
            del self._heard[channel]
            if channel in self._join.joins and (self._join.joins[channel].unsettled or self._alarms.unsettled(channel)):
                self._clients.send(self._topics.features, channel, Tick(channel), self._partition)
        # An owner with other settings would not raise the alarm again, and so must learn of it to clear it.
        if self._alarmed or now - self._committed_at >= self._clients.config.worker.checkpoint_s:
            self.commit()

    def commit(self) -> None:
        if self.next_offset != self.committed_offset or self._alarmed:
            checkpoint = replace(self._join.checkpoint(self._log, self.next_offset), alarms=self._alarms.save())
            save_checkpoint(self._clients, self._topics.checkpoints, self._partition, checkpoint)
        self.committed_offset, self._committed_at = self.next_offset, time.monotonic()
        self._alarmed = False

    def _announce(self, alarms: list[Alarm]) -> None:
        for alarm in alarms:
            self._clients.send(self._topics.alarms, alarm.channel, alarm)
            self._alarmed = True

    def _report_gap(self, lost: range, channels: list[str], at_offset: int) -> None:
        for part, event in enumerate(self._clients.gap_events(self._topics.features, self._partition, lost, channels)):
            batch = ResultBatch(event.link.channel, self._log, Position(at_offset, _GAP_PART + part), [event])
            self._clients.send(self._topics.results, batch.channel, batch, self._partition)

    def _encode(self, channel: str, rows: list[Row], position: Position) -> Iterator[bytes]:
        """As few records as fit the broker's default limit. A record's part is the place of its first row."""
        if rows:
            value = self._clients.publisher.encode(
                self._topics.results, ResultBatch(channel, self._log, position, rows)
            )
            if len(value) <= _RESULT_BYTES or len(rows) == 1:
                yield value
            else:
                half = len(rows) // 2
                yield from self._encode(channel, rows[:half], position)
                yield from self._encode(channel, rows[half:], Position(position.offset, position.part + half))

    def _restore(self) -> int:
        """Take up the partition's last checkpoint. Returns the offset at which to go on."""
        checkpoint = last_checkpoint(self._clients.reader, self._topics.checkpoints, self._partition)
        if checkpoint is None:
            return 0
        next_offset = self._restore_join(checkpoint) if checkpoint.log == self._log else 0
        self._announce(self._alarms.restore(checkpoint.alarms))
        return next_offset

    def _restore_join(self, checkpoint: Checkpoint) -> int:
        needed = self._join.restore(checkpoint)
        entries = self._clients.reader.read(
            self._topics.features, self._partition, checkpoint.first_needed, max(needed, default=-1) + 1
        )
        records = ((entry.offset, self._clients.decode(entry)) for entry in entries if entry.offset in needed)
        if lost := self._join.refill(records):
            start = self._clients.reader.extent(self._topics.features, self._partition).start
            if start <= checkpoint.next_offset:  # otherwise `skip_to` is about to report more
                self._report_gap(range(checkpoint.first_needed, start), lost, checkpoint.next_offset - 1)
        return checkpoint.next_offset

"""The join role: features in; results, alarms and recommendations out, at least once."""

import time
from collections.abc import Iterator
from dataclasses import replace

from vqstream.schemas.alarms import Alarm
from vqstream.schemas.checkpoints import Checkpoint
from vqstream.schemas.errors import RecordError
from vqstream.schemas.features import FeatureBatch, Tick
from vqstream.schemas.results import Position, ResultBatch

from ..kafka.reader import Entry
from ..pipeline.alarms import LogAlarms
from ..pipeline.join import LogJoin
from ..pipeline.recommendations import recommendations
from .stage import Clients, Stage, lost_to_retention

_TICK_S = 1
_RESULT_BYTES = 900_000
_CALM_GATHER_S = 0.15
"""A fault shows well before its alarm is due, so until one does, records can gather for longer at no cost to it."""
_MAX_UNSENT = 100
_TURNS = 11
_GAP_PART = 2**30  # after any part that a record's own results can have
_LOCK_MS = 10_000
"""Beside its two waits, what a join that starts afresh needs before its rows are those of one that ran on."""


class JoinStage(Stage):
    topic_name = "features"

    def __init__(self, clients: Clients, partition: int) -> None:
        super().__init__(clients, partition)
        self._log, self._sequence = self.topic_id, 0
        self._join = LogJoin(clients.config.channels, clients.frames.picture)
        self._alarms = LogAlarms(clients.config.channels, self._join)
        self.gather_s = self._calm_gather_s = min(_CALM_GATHER_S, self._alarms.shortest_s / 3)
        self._checkpoint_due = False
        self._unsent: list[ResultBatch] = []
        """Results wait for the timer. To wake the producer for each would cost more than to work it out."""
        if checkpoint := clients.checkpoints.load(self._topics.checkpoints, partition):
            with self._restoring(self._topics.checkpoints):
                self._restore(checkpoint)
        # Partitions take turns, since their checkpoints all at once would hold up alarms.
        self._committed_at = time.monotonic() - clients.config.worker.checkpoint_s * (partition % _TURNS) / _TURNS
        self._last_seen = dict.fromkeys(self._join.joins, time.monotonic())
        """When each channel last had a record. A channel is left out while its tick is on the way."""

    def feed(self, entry: Entry) -> bool:
        self.next_offset = entry.offset + 1
        try:
            record = self._clients.decode(entry)
            rows = self._join.feed(entry, record)
        except RecordError as error:
            self._clients.reject(self._topic, entry, str(error))
            self._announce(self._alarms.release())
            return True
        assert isinstance(record, FeatureBatch | Tick)
        channel, place = record.channel, f"{self._log} {entry.offset}"
        self._last_seen[channel] = time.monotonic()
        self._announce(self._alarms.update(record, rows, place))
        self.gather_s = Stage.gather_s if self._alarms.imminent else self._calm_gather_s
        if control := self._clients.config.channels[channel].control:
            age_s = time.time() - entry.stamp_ms / 1000
            for advice in recommendations(rows, place, late=age_s > control.stale_s):
                self._clients.send(self._topics.control, channel, advice)
        pending = self._join.joins[channel].take_pending_faults()
        if rows or pending:
            position = Position(entry.offset, 0)
            self._unsent.append(ResultBatch(channel, self._log, position, rows, entry.stamp_ms, pending=pending))
        if len(self._unsent) >= _MAX_UNSENT:
            self._send_results()
        return bool(rows) or not isinstance(record, Tick)

    def skip_to(self, offset: int) -> None:
        details = lost_to_retention(self._place, range(self.next_offset, offset))
        self.next_offset = offset
        self._report_gap(details, self._clients.channels_on(self._partition))

    def on_timer(self, now: float) -> None:
        self._send_results()
        for channel in [channel for channel, seen_at in self._last_seen.items() if now - seen_at >= _TICK_S]:
            del self._last_seen[channel]
            if channel in self._join.joins and (self._join.joins[channel].unsettled or self._alarms.unsettled(channel)):
                self._clients.send(self._topic, channel, Tick(channel), self._partition)
        if self._checkpoint_due or now - self._committed_at >= self._clients.config.worker.checkpoint_s:
            self.commit()

    def commit(self) -> None:
        self._send_results()
        if self.next_offset != self.committed_offset or self._checkpoint_due:
            checkpoint = replace(
                self._join.checkpoint(self._log, self.next_offset),
                alarms=self._alarms.save(),
                topic_id=self.topic_id,
                bookmark=self.bookmark,
                sequence=self._sequence,
            )
            self._clients.checkpoints.save(self._topics.checkpoints, self._partition, checkpoint)
        self.committed_offset, self._committed_at = self.next_offset, time.monotonic()
        self._checkpoint_due = False

    def _announce(self, alarms: list[Alarm]) -> None:
        for alarm in alarms:
            self._clients.send(self._topics.alarms, alarm.channel, alarm)
            # An owner with other settings would not raise it again, and so must learn of it to clear it.
            self._checkpoint_due = True

    def _report_gap(self, details: str, channels: list[str]) -> None:
        for part, event in enumerate(self._clients.gap_events(details, channels), _GAP_PART):
            position = Position(self.next_offset - 1, part)
            self._unsent.append(ResultBatch(event.link.channel, self._log, position, [event]))

    def _send_results(self) -> None:
        batches, self._unsent = self._unsent, []
        for channel, value in [(batch.channel, value) for batch in batches for value in self._encode(batch)]:
            self._clients.send(self._topics.results, channel, value, self._partition)
        self._clients.meter.note(self._partition, (row for batch in batches for row in (*batch.rows, *batch.pending)))

    def _encode(self, batch: ResultBatch) -> Iterator[bytes]:
        """In as few records as fit the broker's default limit. A record's part is the place of its first row."""
        value = self._clients.publisher.encode(self._topics.results, replace(batch, sequence=self._sequence + 1))
        if len(value) <= _RESULT_BYTES or len(batch.rows) <= 1:
            self._sequence += 1
            yield value
        else:
            half, (offset, part) = len(batch.rows) // 2, batch.position
            yield from self._encode(replace(batch, rows=batch.rows[:half], pending=[]))
            yield from self._encode(replace(batch, rows=batch.rows[half:], position=Position(offset, part + half)))

    def _restore(self, checkpoint: Checkpoint) -> None:
        needed = self._join.restore(checkpoint)
        if self._resume(checkpoint):
            self._log, self._sequence = checkpoint.log, checkpoint.sequence
            self._refill(checkpoint, needed)
            self._announce(self._alarms.restore(checkpoint.alarms))
        else:
            self._start_afresh(checkpoint)

    def _refill(self, checkpoint: Checkpoint, needed: set[int]) -> None:
        reader = self._clients.reader
        entries = reader.read(self._topic, self._partition, checkpoint.first_needed, max(needed, default=-1) + 1)
        records = ((entry.offset, self._clients.decode(entry)) for entry in entries if entry.offset in needed)
        if lost := self._join.refill(records):
            start = reader.extent(self._topic, self._partition).start
            if start <= checkpoint.next_offset:  # otherwise `skip_to` is about to report more
                self._report_gap(lost_to_retention(self._place, range(checkpoint.first_needed, start)), lost)

    def _start_afresh(self, checkpoint: Checkpoint) -> None:
        """Score again from well before the checkpoint. The sink drops the rows that it has."""
        waiting = [channel for channel, join in self._join.joins.items() if join.needed_offsets()]
        self._join.joins.clear()
        self._announce(self._alarms.restore(checkpoint.alarms))  # with no join, it clears them all
        self._join.start_mid_run(checkpoint.channels)
        patience_ms = max(settings.patience_ms for settings in self._clients.config.channels.values())
        self._rewind(2 * patience_ms + _LOCK_MS, checkpoint.next_offset - checkpoint.first_needed)
        self._log = f"{self.topic_id}@{checkpoint.bookmark.stamp_ms if checkpoint.bookmark else 0}"
        self._report_gap(f"{self._place} is not the log that was being read: frames may have been lost", waiting)
        self._checkpoint_due = True

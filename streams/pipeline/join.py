"""One partition of the features log through the join and the controller. The worker and replay share it."""

import logging
from collections.abc import Iterable, Mapping

from vqstream.operators.control.channel import ChannelControl
from vqstream.operators.join import ChannelJoin
from vqstream.operators.join.score.full_reference import Pictures, no_pictures
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.checkpoints import Checkpoint
from vqstream.schemas.datum import Record
from vqstream.schemas.errors import RecordError, ServiceError
from vqstream.schemas.features import FeatureBatch, Tick
from vqstream.schemas.results import Row

from ..kafka.reader import Entry

log = logging.getLogger(__name__)


class LogJoin:
    def __init__(self, channels: Mapping[str, ChannelSettings], pictures: Pictures = no_pictures) -> None:
        self._settings, self._pictures = channels, pictures
        self.joins: dict[str, ChannelJoin] = {}
        self._controls: dict[str, ChannelControl] = {}

    def feed(self, entry: Entry, record: Record, *, hurry: bool = False) -> list[Row]:
        """Take a log entry and the record decoded from it. Raises RecordError where it cannot be used.

        After a ServiceError, which comes of fetching pictures, the join is of no further use.
        """
        if not isinstance(record, FeatureBatch | Tick):
            raise RecordError(f"a {type(record).__name__} does not belong on the features topic")
        channel = record.channel
        if channel not in self._settings:
            raise RecordError(f"channel {channel!r} is not in this worker's configuration")
        if entry.key != channel.encode():
            raise RecordError(f"the record's key is not its channel, {channel!r}, so it may be in the wrong partition")
        if channel not in self.joins:
            self._start(channel)
        try:
            rows = self.joins[channel].feed(record, entry.offset, entry.stamp_ms, hurry=hurry)
            if control := self._controls.get(channel):
                rows += control.update(record, rows, entry.stamp_ms)
            return rows
        except (RecordError, ServiceError, MemoryError):
            raise
        except Exception as error:
            # The same record would stop every worker that took the partition, and every channel on it.
            log.exception("the join of %s failed", channel)
            del self.joins[channel]
            raise RecordError(f"the join of {channel} failed with {error!r}, and starts afresh") from error

    def start_mid_run(self, channels: Iterable[str]) -> None:
        """Begin channels whose earlier records went into another log."""
        for channel in self._settings.keys() & channels:
            self._start(channel)
            self.joins[channel].start_mid_run()

    def checkpoint(self, log_id: str, next_offset: int) -> Checkpoint:
        first_needed = min((offset for join in self.joins.values() for offset in join.needed_offsets()), default=None)
        states = {channel: join.save() for channel, join in self.joins.items()}
        control = {channel: each.save() for channel, each in self._controls.items() if channel in self.joins}
        first_needed = next_offset if first_needed is None else first_needed
        return Checkpoint(log_id, first_needed, next_offset, states, control=control)

    def restore(self, checkpoint: Checkpoint) -> set[int]:
        """Take up a checkpoint. Returns the offsets of the records to give to `refill`."""
        self.joins, self._controls = {}, {}
        for channel, state in checkpoint.channels.items():
            if channel in self._settings:
                self._start(channel, state, checkpoint.control.get(channel))
        return {offset for join in self.joins.values() for offset in join.needed_offsets()}

    def refill(self, records: Iterable[tuple[int, Record]]) -> list[str]:
        """Returns the channels whose records are not all there any more. They start afresh."""
        batches = {offset: record for offset, record in records if isinstance(record, FeatureBatch)}
        lost = [channel for channel, join in self.joins.items() if not join.needed_offsets() <= batches.keys()]
        for channel in lost:
            del self.joins[channel]
        for join in self.joins.values():
            join.refill(batches)
        return lost

    def _start(self, channel: str, saved: str | None = None, saved_control: str | None = None) -> None:
        settings = self._settings[channel]
        join = self.joins[channel] = ChannelJoin(channel, settings, saved, self._pictures)
        if settings.control:
            self._controls[channel] = ChannelControl(
                channel, settings.controlled, settings.control, join.open_events, saved_control
            )

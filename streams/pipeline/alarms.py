"""The alarms of one partition of the features log. Only a worker has them: `compare` and `replay` alarm nobody."""

import logging
from collections.abc import Mapping, Sequence

from vqstream.operators.alarms import ChannelAlarms
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.alarms import Alarm
from vqstream.schemas.datum import Record
from vqstream.schemas.features import FeatureBatch, Tick
from vqstream.schemas.results import Row

from .join import LogJoin

log = logging.getLogger(__name__)


class LogAlarms:
    def __init__(self, channels: Mapping[str, ChannelSettings], join: LogJoin) -> None:
        self._settings, self._join = channels, join
        self._channels: dict[str, ChannelAlarms] = {}
        self.imminent: set[str] = set()
        """The channels that show a fault which has yet to last long enough for an alarm."""

    @property
    def shortest_s(self) -> float:
        """Of the durations for which a fault must last."""
        thresholds = (each.threshold(model) for each in self._settings.values() for model in each.models)
        durations_s = [each.alarms.min_duration_s for each in self._settings.values()]
        return min(durations_s + [threshold.min_duration_s for threshold in thresholds if threshold])

    def update(self, record: Record, rows: Sequence[Row], place: str) -> list[Alarm]:
        """Take a record that the join has accepted, its rows, and a name for its place in the log."""
        assert isinstance(record, FeatureBatch | Tick)
        channel = record.channel
        if channel not in self._channels:
            self._watch(channel, ChannelAlarms(channel))
        try:
            alarms = self._channels[channel].update(record, rows, place)
        except MemoryError:
            raise
        except Exception:
            # As in the join, the same record would stop every worker that took the partition.
            log.exception("the alarms of %s failed, and start afresh", channel)
            return self._release(channel)
        (self.imminent.add if self._channels[channel].imminent else self.imminent.discard)(channel)
        return alarms

    def unsettled(self, channel: str) -> bool:
        return channel in self._channels and self._channels[channel].unsettled

    def release(self) -> list[Alarm]:
        """Clear the alarms of each channel whose join is gone."""
        gone = [channel for channel in self._channels if channel not in self._join.joins]
        return [alarm for channel in gone for alarm in self._release(channel)]

    def save(self) -> dict[str, str]:
        return {channel: alarms.save() for channel, alarms in self._channels.items()}

    def restore(self, states: Mapping[str, str]) -> list[Alarm]:
        """Call it once the join has taken up the same checkpoint. Returns what `release` does."""
        for channel, state in states.items():
            self._watch(channel, ChannelAlarms(channel, state))
        return self.release()

    def _release(self, channel: str) -> list[Alarm]:
        self.imminent.discard(channel)
        return self._channels.pop(channel).release()

    def _watch(self, channel: str, alarms: ChannelAlarms) -> None:
        self._channels[channel] = alarms
        if channel in self._join.joins:
            alarms.watch(self._settings[channel], self._join.joins[channel].view)

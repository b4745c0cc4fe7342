"""Raises and clears one channel's alarms.

After each record, all that is wrong is worked out afresh, and set against the alarms that stand. So an alarm is cleared
whatever ends its cause: recovery, the end of the input, a new configuration, or a join that starts afresh.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import Any

from vqstream.schemas.alarms import Alarm
from vqstream.schemas.features import FeatureBatch, Tick
from vqstream.schemas.results import EventRow, Row
from vqstream.schemas.state import StateCodec, rename_keys

from ..join.channel import JoinView
from ..settings import ChannelSettings
from .monitor import FaultMonitor, MonitorState


@dataclass(slots=True)
class AlarmsState:
    standing: dict[str, Alarm] = field(default_factory=dict)
    monitor: MonitorState = field(default_factory=MonitorState)
    seen_us: int = 0
    """The time of the last record's last frame."""


def _upgrade_v1(state: Any) -> None:
    rename_keys(state, watch="monitor")
    rename_keys(monitor := state["monitor"], scouts="detectors", scouted="detected", silence="activity")
    rename_keys(monitor["activity"], voices="nodes")
    for detector in monitor["detectors"].values():
        rename_keys(detector, takes="runs")
        del detector["skipped"]
        unscored, usual_error = detector["frame"] - len(detector["unscored"]), detector.pop("sight")["usual_error"]
        detector.update(unscored=unscored, usual_error=usual_error, cleared_us={})
    for alarm in state["standing"].values():
        alarm["end_time_us"] = None


STATE = StateCodec("alarms", AlarmsState, _upgrade_v1)


class ChannelAlarms:
    def __init__(self, channel: str, saved: str | None = None) -> None:
        """After a `saved` state, call `watch` with the join that was saved beside it, or else `release`."""
        self._channel = channel
        self._state = STATE.load(saved) if saved else AlarmsState()
        self._monitor: FaultMonitor | None = None

    @property
    def unsettled(self) -> bool:
        """Whether a tick could raise an alarm."""
        return self._monitor is not None and self._monitor.unsettled

    @property
    def imminent(self) -> bool:
        """Whether a fault shows that has yet to last long enough for an alarm."""
        return self._monitor is not None and self._monitor.imminent

    def watch(self, settings: ChannelSettings, view: JoinView) -> None:
        self._monitor = FaultMonitor(self._channel, settings, view, self._state.monitor)

    def release(self) -> list[Alarm]:
        """The join is gone. Clears every alarm."""
        cleared = [self._clear(key) for key in list(self._state.standing)]
        self._state, self._monitor = AlarmsState(), None
        return cleared

    def update(self, record: FeatureBatch | Tick, rows: Sequence[Row], place: str) -> list[Alarm]:
        """Call it once the join has been fed a record. `place` names that record, the same each time it is read."""
        assert self._monitor
        state = self._state
        alarms: list[Alarm] = []
        if isinstance(record, FeatureBatch) and record.times_us:
            state.seen_us = record.times_us[-1]
        ended, current = self._monitor.update(record, rows)
        if not (ended or current or state.standing):
            return alarms
        wrong = {_key(event): event for event in current}
        for event in ended:
            if event.first_link and (key := _key(event)) not in state.standing:
                alarms.append(self._raise(event, f"{place} {len(alarms)}"))
                alarms += [] if key in wrong else [self._clear(key, event.end_time_us)]
        ends_us = {_key(event): event.end_time_us for event in ended}
        alarms += [self._clear(key, ends_us.get(key)) for key in list(state.standing) if key not in wrong]
        for event in current:
            if event.first_link and _key(event) not in state.standing:
                alarms.append(self._raise(event, f"{place} {len(alarms)}"))
        return alarms

    def save(self) -> str:
        return STATE.dump(self._state)

    def _raise(self, event: EventRow, place: str) -> Alarm:
        state = self._state
        name = blake2b(f"{place} {self._channel} {_key(event)}".encode(), digest_size=12).hexdigest()
        when = event.time_us or state.seen_us, event.timecode, state.seen_us
        alarm = state.standing[_key(event)] = Alarm(
            name, *event.link, event.kind, event.model, True, *when, event.details
        )
        return alarm

    def _clear(self, key: str, end_time_us: int | None = None) -> Alarm:
        state = self._state
        return replace(state.standing.pop(key), raised=False, decided_us=state.seen_us, end_time_us=end_time_us)


def _key(event: EventRow) -> str:
    return f"{event.link.from_node} {event.link.to_node} {event.kind} {event.model or ''}"

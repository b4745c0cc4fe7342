"""Gathers a channel's current faults, each once: from the early detectors, the join and the nodes' activity."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from vqstream.schemas.events import EventKind
from vqstream.schemas.features import FeatureBatch, Tick
from vqstream.schemas.results import EventRow, Row

from ..incidents.blame import Fault
from ..join.channel import JoinView
from ..settings import ChannelSettings
from .early_detector import DetectorState, EarlyDetector
from .node_activity import NodeActivity

_BY_DURATION = (EventKind.FREEZE, EventKind.MISSING, EventKind.NO_LOCK)
_ALWAYS = (EventKind.BLACK, EventKind.LOW_QUALITY, EventKind.SLIP)
"""The first two have lasted, or they would be no incidents. A slip stays."""
_MARGIN_US = 1_000_000
_MAX_DETECTED = 200


@dataclass(slots=True)
class MonitorState:
    detectors: dict[str, DetectorState] = field(default_factory=dict)
    detected: list[Fault] = field(default_factory=list)
    """What the detectors found that is over. The join comes to it later, and so does the link from end to end."""
    activity: NodeActivity = field(default_factory=NodeActivity)


class FaultMonitor:
    def __init__(self, channel: str, settings: ChannelSettings, view: JoinView, state: MonitorState) -> None:
        self._channel, self._settings, self._view, self._state = channel, settings, view, state
        state.detectors = {
            name: state.detectors.get(name) or DetectorState() for name in map(" ".join, settings.topology.links)
        }
        self._detectors = [
            EarlyDetector(link, view, settings, saved)
            for link, saved in zip(view.links, state.detectors.values(), strict=True)
        ]
        self.imminent = False
        self._links = *view.links, *view.one_node_links
        self._overall = view.blame.overall and view.blame.overall.link

    @property
    def unsettled(self) -> bool:
        return self._state.activity.awaited(self._view)

    def update(self, record: FeatureBatch | Tick, rows: Sequence[Row]) -> tuple[list[EventRow], list[EventRow]]:
        """The faults that this record has ended, and those that go on. Only a `first_link` raises an alarm."""
        state = self._state
        if isinstance(record, FeatureBatch):
            state.activity.note(record, self._settings, self._view.clock.now_ms)
        ended = [event for detector in self._detectors for event in detector.advance(rows)]
        silent = list(state.activity.silent(self._channel, self._settings, self._view))
        if not ended and self._is_all_well(rows):
            self.imminent = False
            return [], silent
        if ended:
            state.detected = [*state.detected, *map(Fault.of, ended)][-_MAX_DETECTED:]
        running = [
            (trigger.event(detector.join.link), trigger.fired)
            for detector in self._detectors
            for trigger in detector.state.triggers.values()
        ]
        self.imminent = not all(fired for _, fired in running)
        suspected = [*state.detected, *(Fault.of(event) for event, _ in running)]
        ended = [self._blamed(event, suspected) for event in ended]
        current = [self._blamed(event, suspected) for event, fired in running if fired]
        detected = [*state.detected, *(Fault.of(event) for event, fired in running if fired)]
        ended += self._alarming([row for row in rows if isinstance(row, EventRow)], detected)
        for link in self._view.links:
            for event in self._alarming([event for event, lasting in link.open_events() if lasting], detected):
                first = link.link != self._overall or self._view.blame.is_first(event)
                current.append(replace(event, first_link=bool(first)))
        for link in self._view.one_node_links:
            current += self._alarming([event for event, lasting in link.open_events() if lasting], ())
        return ended, current + silent

    def _is_all_well(self, rows: Sequence[Row]) -> bool:
        suspicious = any(detector.state.triggers for detector in self._detectors)
        in_fault = any(link.state.in_fault for link in self._links)
        return not (suspicious or in_fault or EventRow in map(type, rows))

    def _blamed(self, event: EventRow, suspected: Sequence[Fault]) -> EventRow:
        """An early detector's incident is inherited if another detector has so much as begun to see a cause."""
        if event.link != self._overall:
            return event
        start_us, end_us = event.end_time_us - _MARGIN_US, event.end_time_us + 1000 * self._settings.patience_ms
        faults, topology = map(self._view.blame.in_source_clock, suspected), self._settings.topology
        inherited = any(fault.overlaps(start_us, end_us) and fault.explains(event, topology) for fault in faults)
        return replace(event, first_link=not inherited)

    def _alarming(self, events: Sequence[EventRow], detected: Sequence[Fault]) -> Iterator[EventRow]:
        """Those of the join's incidents that call for an alarm, and have had none in another way."""
        least_us = 1e6 * self._settings.alarms.min_duration_s
        for event in events:
            to_nearest_frame_us = (event.end_time_us - event.time_us) * (1 + 0.5 / max(1, event.frames))
            lasted = event.kind in _BY_DURATION and to_nearest_frame_us >= least_us
            silence = event.kind == EventKind.MISSING and self._is_silence(event, events)
            if (lasted or event.kind in _ALWAYS) and not silence and not self._was_detected(event, detected):
                yield event

    def _was_detected(self, event: EventRow, detected: Sequence[Fault]) -> bool:
        """Up to its latest frame: a fault that outlasts what the detector saw is news again."""
        margin_us = _MARGIN_US + round(1e6 * self._settings.options(event.model).window_s if event.model else 0)
        span = event.end_time_us - margin_us, event.end_time_us + margin_us
        own = (fault for fault in detected if fault[:2] == event.link.ends and fault.overlaps(*span))
        return any(fault.may_cause(event) for fault in own)

    def _is_silence(self, missing: EventRow, events: Sequence[EventRow]) -> bool:
        """Whether frames are missing because a live node has gone silent, which is an alarm already."""
        live = any(seen.live for seen in self._state.activity.nodes.values())
        return live and any(event.kind == EventKind.SILENT_NODE and event.link == missing.link for event in events)

"""All that is wrong on a channel, each fault once: from the scouts, the join's incidents and the nodes' silence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from vqstream.schemas.features import FeatureBatch, Tick
from vqstream.schemas.results import EventRow, Row

from ..incidents.blame import Trace
from ..join.channel import JoinView
from ..settings import ChannelSettings
from .early_detector import DetectorState, EarlyDetector
from .node_activity import NodeActivity

_BY_DURATION = ("freeze", "missing", "no_lock")
_ALWAYS = ("black", "low_quality", "slip")
"""The first two have lasted, or they would be no incidents. A slip stays."""
_MARGIN_US = 1_000_000
_MAX_TRACES = 200


@dataclass(slots=True)
class MonitorState:
    scouts: dict[str, DetectorState] = field(default_factory=dict)
    scouted: list[Trace] = field(default_factory=list)
    """What the scouts found that is over. The join comes to it later, and so does the link from first to last."""
    silence: NodeActivity = field(default_factory=NodeActivity)


class FaultMonitor:
    def __init__(self, channel: str, settings: ChannelSettings, view: JoinView, state: MonitorState) -> None:
        self._channel, self._settings, self._view, self._state = channel, settings, view, state
        state.scouts = {
            name: state.scouts.get(name) or DetectorState() for name in map(" ".join, settings.topology.links)
        }
        self._scouts = [
            EarlyDetector(link, view, settings, saved)
            for link, saved in zip(view.links, state.scouts.values(), strict=True)
        ]
        self._overall = view.blame.overall and view.blame.overall.link

    @property
    def unsettled(self) -> bool:
        return self._state.silence.awaited(self._view)

    def survey(self, record: FeatureBatch | Tick, rows: Sequence[Row]) -> tuple[list[EventRow], list[EventRow]]:
        """The faults that this record has ended, and those that go on. Only a `first_link` raises an alarm."""
        state = self._state
        if isinstance(record, FeatureBatch):
            state.silence.hear(record, self._settings, self._view.clock.now_ms)
        ended = [event for scout in self._scouts for event in scout.advance()]
        if ended:
            state.scouted = [*state.scouted, *map(Trace.of, ended)][-_MAX_TRACES:]
        running = [
            (trigger.event(scout.join.link), trigger.fired)
            for scout in self._scouts
            for trigger in scout.state.triggers.values()
        ]
        suspected = [*state.scouted, *(Trace.of(event) for event, _ in running)]
        ended = [self._blamed(event, suspected) for event in ended]
        current = [self._blamed(event, suspected) for event, fired in running if fired]
        scouted = [*state.scouted, *(Trace.of(event) for event, fired in running if fired)]
        ended += self._news([row for row in rows if isinstance(row, EventRow)], scouted)
        for link in self._view.links:
            for event in self._news([event for event, lasting in link.open_events() if lasting], scouted):
                first = link.link != self._overall or self._view.blame.is_first(event)
                current.append(replace(event, first_link=bool(first)))
        for link in self._view.one_node_links:
            current += self._news([event for event, lasting in link.open_events() if lasting], ())
        current += state.silence.silent(self._channel, self._settings, self._view)
        return ended, current

    def _blamed(self, event: EventRow, suspected: Sequence[Trace]) -> EventRow:
        """A scout's find. From first to last it is inherited if another scout has so much as begun to see the like."""
        if event.link != self._overall:
            return event
        start_us, end_us = event.end_time_us - _MARGIN_US, event.end_time_us + 1000 * self._settings.patience_ms
        others = (self._view.blame.in_first_clock(trace) for trace in suspected if trace[:2] != event.link[1:])
        inherited = any(trace.may_cause(event) and trace.overlaps(start_us, end_us) for trace in others)
        return replace(event, first_link=not inherited)

    def _news(self, events: Sequence[EventRow], scouted: Sequence[Trace]) -> Iterator[EventRow]:
        """Those of the join's incidents that call for an alarm, and have had none in another way."""
        least_us = 1e6 * self._settings.alarms.min_duration_s
        for event in events:
            lasted = event.kind in _BY_DURATION and event.end_time_us - event.time_us >= least_us
            silence = event.kind == "missing" and self._is_silence(event, events)
            if (lasted or event.kind in _ALWAYS) and not silence and not self._was_scouted(event, scouted):
                yield event

    def _was_scouted(self, event: EventRow, scouted: Sequence[Trace]) -> bool:
        """Up to its latest frame: a fault that outlasts what the scout saw is news again."""
        margin_us = _MARGIN_US + round(1e6 * self._settings.options(event.model).window_s if event.model else 0)
        span = event.end_time_us - margin_us, event.end_time_us + margin_us
        own = (trace for trace in scouted if trace[:2] == event.link[1:] and trace.overlaps(*span))
        return any(trace.may_cause(event) for trace in own)

    def _is_silence(self, missing: EventRow, events: Sequence[EventRow]) -> bool:
        """Whether frames are missing because a live node has gone silent, which is an alarm already."""
        live = any(voice.live for voice in self._state.silence.voices.values())
        return live and any(event.kind == "silent_node" and event.link == missing.link for event in events)

"""The latest of each channel's results and alarms. It has no clock and no broker."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from vqstream.operators.incidents.blame import inherits
from vqstream.operators.incidents.faults import KIND_OF_STATUS
from vqstream.operators.incidents.health import Health, Incident
from vqstream.operators.settings import ChannelSettings
from vqstream.operators.topology import Topology
from vqstream.schemas.alarms import Alarm
from vqstream.schemas.events import EventKind
from vqstream.schemas.results import EventRow, FrameRows, Link, PendingFault, ResultBatch, ScoreRow, Status

from ..store.watermarks import Watermarks

STALE_S = 15
"""A link at work gives rows every second or two, and at least every `record_ms`, which is at most 10 s."""
TREND_WINDOWS, SHOWN_INCIDENTS = 60, 20
_REMEMBERED_ALARMS = 1000
"""Of those cleared, so that a record that comes twice does not raise one again."""
_AS_STATUS: dict[str, str] = {kind: status for status, kind in KIND_OF_STATUS.items()}
_WITHOUT_PICTURES = (EventKind.FREEZE, EventKind.BLACK, EventKind.NO_LOCK, EventKind.SILENT_NODE)
_SOUND = (Status.MATCHED, Status.CONVERTED)


class LinkStatus(NamedTuple):
    link: Link
    health: Health
    stale: bool
    age_s: float | None
    """Of its last picture where results come late, and otherwise of its last result. None where it has had none."""
    status: str | None
    """Of its last frame, or what that seems to be while its row is pending."""
    timecode: str | None
    trends: dict[str, list[ScoreRow]]
    """Each model's last windows. Empty where the last frames had no picture to score."""


class ChannelStatus(NamedTuple):
    name: str
    topology: Topology
    links: list[LinkStatus]
    raised: list[Incident]
    """The worst first."""
    ended: list[Incident]
    """The newest first."""

    @property
    def health(self) -> Health:
        return min(link.health for link in self.links)

    @property
    def rank(self) -> tuple[int, int, str]:
        return self.health, -len(self.raised), self.name


@dataclass
class _Latest:
    stamp_us: int
    time_us: int
    timecode: str
    status: str
    trends: dict[str, deque[ScoreRow]] = field(default_factory=lambda: defaultdict(lambda: deque(maxlen=TREND_WINDOWS)))


class ChannelBoard:
    def __init__(self, name: str, settings: ChannelSettings) -> None:
        self._name, self._settings = name, settings
        self._latest: dict[Link, _Latest] = {}
        self._raised: dict[str, Incident] = {}
        self._cleared: dict[str, Incident] = {}
        self._events: deque[Incident] = deque(maxlen=SHOWN_INCIDENTS)
        self._stored = Watermarks()
        """A join that restarts sends its last results again."""

    def note_results(self, batch: ResultBatch, stamp_ms: int) -> None:
        pending = [] if self._stored.repeats(batch) else batch.pending
        for row in (*self._stored.admit(batch), *pending):
            match row:
                case FrameRows(status=[*_, status]):
                    scored = Status.MATCHED in row.status or Status.REPEATED in row.status
                    self._note_latest(
                        row.link, _Latest(1000 * stamp_ms, row.time_us[-1], row.timecode[-1], status), scored
                    )
                case PendingFault():
                    self._note_latest(
                        row.link,
                        _Latest(1000 * stamp_ms, row.time_us, row.timecode, _AS_STATUS.get(row.kind, row.kind)),
                    )
                case ScoreRow() if row.link in self._latest:
                    self._latest[row.link].trends[row.spec.model].append(row)
                case EventRow(first_link=True):
                    span = row.time_us, row.end_time_us
                    self._events.append(Incident(row.link, row.kind, row.model, True, *span, row.timecode, row.details))

    def _note_latest(self, link: Link, latest: _Latest, scored: bool = False) -> None:
        """Without a score the trends end, or a dead link would show its last good one for ever."""
        if scored and link in self._latest:
            latest.trends = self._latest[link].trends
        self._latest[link] = latest

    def note_alarm(self, alarm: Alarm) -> None:
        if alarm.id in self._cleared:
            return
        incident = Incident(
            alarm.link, alarm.kind, alarm.model, True, alarm.time_us, None, alarm.timecode, alarm.details
        )
        if alarm.raised:
            self._raised[alarm.id] = incident
            return
        end_time_us = alarm.end_time_us or alarm.decided_us
        self._cleared[alarm.id] = replace(self._raised.pop(alarm.id, incident), end_time_us=end_time_us)
        if len(self._cleared) > _REMEMBERED_ALARMS:
            del self._cleared[next(iter(self._cleared))]

    def state(self, now_us: int, *, following: bool) -> ChannelStatus:
        """While the topics are not being followed, all that is known is stale."""
        topology, nodes = self._settings.topology, self._settings.nodes
        raised = [incident for incident in self._raised.values() if {*incident.link.ends} <= {*nodes}]
        raised.sort(key=lambda incident: (incident.health, incident.time_us))
        pairs = [
            *self._settings.topology.links,
            *((node, node) for node in nodes if self._settings.models_needing("one node")),
        ]
        links = {Link(self._name, *pair) for pair in pairs or [topology.end_to_end]} | {one.link for one in raised}
        ordered = sorted(links, key=lambda link: topology.display_order(link.ends))
        states = [self._link_state(link, raised, now_us, following) for link in ordered]
        ended = sorted(self._ended(), key=lambda incident: -incident.time_us)
        return ChannelStatus(self._name, topology, states, raised, ended[:SHOWN_INCIDENTS])

    def _ended(self) -> Iterator[Incident]:
        """Cleared alarms, with their rows' times once those come, and the incidents that were too slight for one."""
        cleared = list(self._cleared.values())[-SHOWN_INCIDENTS:]
        for alarm in cleared:
            rows = [event for event in self._events if event.link == alarm.link and _same(event, alarm)]
            yield replace(alarm, time_us=rows[0].time_us, end_time_us=rows[-1].end_time_us) if rows else alarm
        alarms = [*cleared, *self._raised.values()]
        yield from (event for event in self._events if not any(_same(event, alarm) for alarm in alarms))

    def _link_state(self, link: Link, raised: list[Incident], now_us: int, following: bool) -> LinkStatus:
        own = [incident.health for incident in raised if incident.link == link]
        if (latest := self._latest.get(link)) is None:
            return LinkStatus(link, min(own, default=Health.NO_DATA), True, None, None, None, {})
        # A worker that is working through a backlog gives new results about old pictures.
        age_s, picture_age_s = (max(0, now_us - then) / 1e6 for then in (latest.stamp_us, latest.time_us))
        behind = picture_age_s - age_s > STALE_S + self._settings.patience_ms / 1000
        stale = behind or age_s > STALE_S or not following
        status, trends = latest.status, {model: list(rows) for model, rows in latest.trends.items()}
        if any(incident.link == link and incident.kind in _WITHOUT_PICTURES for incident in raised):
            trends = {}  # the rows trail the alarm by seconds
        amiss = status not in _SOUND or any(rows[-1].within_threshold is False for rows in trends.values())
        health = Health.STALE if stale else Health.CHECK if amiss else Health.GOOD
        faults = (incident.link.ends for incident in raised if incident.health is Health.FAULT)
        if not stale and any(inherits(self._settings.topology, link.ends, ends, passed_on=amiss) for ends in faults):
            health = Health.INHERITED
        age_s = picture_age_s if behind else age_s
        return LinkStatus(link, min([health, *own]), stale, age_s, status, latest.timecode, trends)


def _same(event: Incident, alarm: Incident) -> bool:
    """An alarm is decided before the frames are, so its times may differ a little from those of its event."""
    start_us, end_us = alarm.time_us - 1_000_000, (alarm.end_time_us or event.time_us) + 1_000_000
    overlap = event.time_us <= end_us and start_us <= (event.end_time_us or event.time_us)
    return overlap and (event.kind, event.model) == (alarm.kind, alarm.model) and alarm.link.to_node in event.link.ends

"""Sets `first_link` on the incidents of the link from end to end, which sees every hop's faults again.

Its rows are held until the hops have been decided as far, so that the order of records cannot matter.
"""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from vqstream.schemas.results import EventRow, Link, Row

from ..incidents.blame import ALWAYS_ON_A_HOP, Fault
from ..settings import ChannelSettings
from ..topology import Topology
from .link import LinkJoin
from .link_state import LinkState

_MARGIN_US = 2_000_000
_MAX_CAUSES = 2000


@dataclass(slots=True)
class AttributionState:
    causes: list[Fault] = field(default_factory=list)
    """The hops' incidents that have ended, and that end to end may yet show. By the source's clock."""
    held: list[EventRow] = field(default_factory=list)


def last_incidents(links: Mapping[Link, LinkState], kept: Container[Link]) -> Iterator[EventRow]:
    """Those that are open on links which are not `kept`."""
    topology = Topology.of_links([link.ends for link in links])
    events = [event for link, state in links.items() for event, lasting in state.open_events(link) if lasting]
    causes = [Fault.of(event) for event in events if event.link.ends in topology.hops]
    for event in (event for event in events if event.link not in kept):
        yield replace(event, first_link=False) if any(cause.explains(event, topology) for cause in causes) else event


class Attribution:
    def __init__(self, settings: ChannelSettings, state: AttributionState, links: Sequence[LinkJoin]) -> None:
        self._settings, self._topology, self._state = settings, settings.topology, state
        self._hops = {link.link.ends: link for link in links if link.link.ends in self._topology.hops}
        self.overall = next((link for link in links if link.link.ends not in self._hops), None)
        """The link from end to end, where that is no hop."""
        self._window_us = round(1e6 * max((settings.options(model).window_s for model in settings.models), default=0))
        self._margin_us = _MARGIN_US + self._window_us

    def assign(self, rows: list[Row]) -> list[Row]:
        """The rows that can be written now, of these and of those that were held."""
        return [*self._sort(rows), *self._release()]

    def in_source_clock(self, fault: Fault) -> Fault:
        """With its times by the source's clock, as those from end to end are."""
        skew_us = self._skew_us(fault.from_node)
        return fault._replace(time_us=fault.time_us - skew_us, end_time_us=fault.end_time_us - skew_us)

    def is_first(self, event: EventRow) -> bool | None:
        """For an incident from end to end. None until the hops can tell."""
        if event.kind in ALWAYS_ON_A_HOP:
            return False
        if any(self._accounts_for(cause, event) for cause in self._state.causes):
            return False
        known = True
        for link in self._hops.values():
            for other, lasting in link.open_events():
                if self._accounts_for(self.in_source_clock(Fault.of(other)), event):
                    if lasting:
                        return False
                    known = False
            horizon_us = self._latest_us(link.link.from_node, event) + self._window_us
            decided_us = link.state.decided_us - self._skew_us(link.link.from_node)
            known &= not link.unsettled or decided_us > horizon_us or self._stepped_back(event)
        return known or None

    def _skew_us(self, node: str) -> int:
        return 1000 * sum(self._hops[hop].state.skew_ms for hop in self._topology.hops_to(node))

    def _stepped_back(self, event: EventRow) -> bool:
        """Whether the source's clock has gone back to before an incident, so that a wait would last as long."""
        overall = self.overall
        return overall is not None and overall.state.decided_us < event.time_us - self._margin_us and overall.live

    def _sort(self, rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            if not (self.overall and isinstance(row, EventRow)) or row.link.from_node == row.link.to_node:
                yield row
            elif row.link == self.overall.link:
                self._state.held.append(row)
            else:
                self._state.causes.append(self.in_source_clock(Fault.of(row)))
                yield row

    def _release(self) -> Iterator[EventRow]:
        state, waiting = self._state, []
        for event in state.held:
            if (first := self.is_first(event)) is None:
                waiting.append(event)
            else:
                yield replace(event, first_link=first)
        state.held = waiting
        if self.overall and state.causes:
            concerns = [*waiting, *(event for event, _ in self.overall.open_events())]
            since_us = self.overall.state.decided_us - self._window_us - self._margin_us
            state.causes = [
                cause
                for cause in state.causes[-_MAX_CAUSES:]
                if cause.end_time_us >= since_us or any(self._accounts_for(cause, event) for event in concerns)
            ]

    def _accounts_for(self, cause: Fault, event: EventRow) -> bool:
        """Whether it was there when `event` began."""
        start_us, end_us = event.time_us - self._margin_us, self._latest_us(cause.from_node, event)
        return cause.overlaps(start_us, end_us) and cause.explains(event, self._topology)

    def _latest_us(self, node: str, event: EventRow) -> int:
        """By when a node had seen the event's first picture."""
        delay_s = 0 if node == event.link.from_node else self._settings.max_delay_s
        return event.time_us + round(1e6 * delay_s) + self._margin_us

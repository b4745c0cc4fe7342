"""Whether a link is the first to show an incident.

A link between neighbours compares its own two ends, so it inherits nothing. The link from first to last sees every
fault again. Its rows are held until the others have been decided as far, so that the order of records cannot matter.
"""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from vqstream.schemas.results import EventRow, Link, Row

from ..join.link import LinkJoin, LinkState
from ..settings import ChannelSettings

_REPLACING = ("freeze", "black", "extra", "no_lock")
"""Other pictures than the source's, which another link may take for any kind of incident."""
_OF_NODES = ("silent_node", "mismatch", "overflow")
"""Where first to last has one of these, so has a pair of neighbours."""
_MARGIN_US = 2_000_000
_MAX_CAUSES = 2000


class Trace(NamedTuple):
    """What is remembered of an incident, to tell whether it accounts for another."""

    from_node: str
    to_node: str
    kind: str
    model: str | None
    time_us: int
    end_time_us: int

    @classmethod
    def of(cls, event: EventRow) -> "Trace":
        return cls(*event.link[1:], event.kind, event.model, event.time_us, event.end_time_us)

    def may_cause(self, event: EventRow) -> bool:
        return self.kind in _REPLACING or (self.kind, self.model) == (event.kind, event.model)

    def overlaps(self, start_us: int, end_us: int) -> bool:
        return self.time_us <= end_us and self.end_time_us >= start_us


@dataclass(slots=True)
class BlameState:
    causes: list[Trace] = field(default_factory=list)
    """The neighbours' incidents that have ended, and that first to last may yet show. By the first node's clock."""
    held: list[EventRow] = field(default_factory=list)


def last_incidents(links: Mapping[Link, LinkState], kept: Container[Link]) -> Iterator[EventRow]:
    """Those that are open on links which are not `kept`. `links` are a chain's, in the order of its settings."""
    events = {link: [event for event, lasting in state.open_events(link) if lasting] for link, state in links.items()}
    paired = [link for link in links if link.from_node != link.to_node]
    causes = [Trace.of(event) for link in paired[:-1] for event in events[link]]
    for link in links:
        for event in events[link] if link not in kept else ():
            inherited = [link] == paired[-1:] and any(cause.may_cause(event) for cause in causes)
            yield replace(event, first_link=False) if inherited else event


class Blame:
    def __init__(self, settings: ChannelSettings, state: BlameState, links: Sequence[LinkJoin]) -> None:
        """`links` are those of `settings.topology.links`."""
        self._settings, self._state = settings, state
        self.overall = links[-1] if len(links) > 1 else None
        """The link from first to last, where the chain has more than two nodes."""
        self._neighbours = links[:-1]
        self._window_us = round(1e6 * max((settings.options(model).window_s for model in settings.models), default=0))
        self._margin_us = _MARGIN_US + self._window_us

    def assign(self, rows: list[Row]) -> list[Row]:
        """The rows that can be written now, of these and of those that were held."""
        return [*self._sort(rows), *self._release()]

    def in_first_clock(self, trace: Trace) -> Trace:
        """With its times by the first node's clock, as those from first to last are."""
        skew_us = self._skew_us(trace.from_node)
        return trace._replace(time_us=trace.time_us - skew_us, end_time_us=trace.end_time_us - skew_us)

    def is_first(self, event: EventRow) -> bool | None:
        """For an incident from first to last. None until the neighbours can tell."""
        if event.kind in _OF_NODES:
            return False
        if any(self._accounts_for(cause, event) for cause in self._state.causes):
            return False
        known = True
        for link in self._neighbours:
            for other, lasting in link.open_events():
                if self._accounts_for(self.in_first_clock(Trace.of(other)), event):
                    if lasting:
                        return False
                    known = False
            horizon_us = self._latest_us(link.link.from_node, event) + self._window_us
            decided_us = link.state.decided_us - self._skew_us(link.link.from_node)
            known &= not link.unsettled or decided_us > horizon_us or self._stepped_back(event)
        return known or None

    def _skew_us(self, node: str) -> int:
        nodes = self._settings.nodes
        before = self._neighbours[: nodes.index(node)] if node in nodes else ()
        return 1000 * sum(link.state.skew_ms for link in before)

    def _stepped_back(self, event: EventRow) -> bool:
        """Whether the first node's clock has gone back to before an incident, so that a wait would last as long."""
        overall = self.overall
        return overall is not None and overall.state.decided_us < event.time_us - self._margin_us and overall.live

    def _sort(self, rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            if not (self.overall and isinstance(row, EventRow)) or row.link.from_node == row.link.to_node:
                yield row
            elif row.link == self.overall.link:
                self._state.held.append(row)
            else:
                self._state.causes.append(self.in_first_clock(Trace.of(row)))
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

    def _accounts_for(self, cause: Trace, event: EventRow) -> bool:
        """Whether it was there when `event` began."""
        start_us, end_us = event.time_us - self._margin_us, self._latest_us(cause.from_node, event)
        return cause.may_cause(event) and cause.overlaps(start_us, end_us)

    def _latest_us(self, node: str, event: EventRow) -> int:
        """By when a node had seen the event's first picture."""
        delay_s = 0 if node == event.link.from_node else self._settings.max_delay_s
        return event.time_us + round(1e6 * delay_s) + self._margin_us

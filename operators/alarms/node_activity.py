"""Tracks when each node of a live channel was last seen, and finds those that have gone silent."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from vqstream.schemas.events import EventKind
from vqstream.schemas.features import FeatureBatch
from vqstream.schemas.results import EventRow, Link

from ..incidents.blame import Fault
from ..incidents.faults import describe_silence
from ..join.channel import JoinView
from ..settings import ChannelSettings


@dataclass(slots=True)
class LastSeen:
    """What a node's last record showed."""

    time_us: int
    timecode: str | None
    live: bool
    limit_ms: int | None
    """How soon it is due to send again. None for a file, or a tap that has ended."""
    quiet: bool = False
    back_ms: int | None = None
    """When it last sent after being quiet."""


@dataclass(slots=True)
class NodeActivity:
    nodes: dict[str, LastSeen] = field(default_factory=dict)

    def note(self, batch: FeatureBatch, settings: ChannelSettings, now_ms: int) -> None:
        # A tap that answers the node before it keeps its records back for up to half the longest delay.
        limit_s = settings.alarms.silence_s + settings.record_ms / 1000 + bool(batch.answers) * settings.max_delay_s / 2
        timebase, before = batch.raster.timebase, self.nodes.get(batch.node)
        self.nodes[batch.node] = LastSeen(
            time_us=batch.time_us + timebase.duration_us(len(batch.labels)),
            timecode=timebase.format(batch.labels[-1] + 1) if batch.labels else None,
            live=batch.live,
            limit_ms=round(1000 * limit_s) if batch.live and not batch.ending else None,
            back_ms=None if before is None else now_ms if before.quiet else before.back_ms,
        )

    def awaited(self, view: JoinView) -> bool:
        """Whether time alone could make a node silent."""
        return any(
            seen.limit_ms and _waited_ms(view, node) <= seen.limit_ms
            for node, seen in self.nodes.items()
            if node in view.timelines
        )

    def silent(self, channel: str, settings: ChannelSettings, view: JoinView) -> Iterator[EventRow]:
        """A node that has ended, or never began, is missed only while another is on air, and after the join's wait."""
        if not self._may_be_quiet(settings, view):
            return
        on_air = any(seen.limit_ms for node, seen in self.nodes.items() if node in view.timelines)
        quiet_before: list[Fault] = []
        for node in settings.nodes if on_air else ():
            seen, waited_ms = self.nodes.get(node), _waited_ms(view, node)
            limit_ms = (seen and seen.limit_ms) or settings.patience_ms
            if waited_ms > limit_ms:
                time_us, timecode = (seen.time_us, seen.timecode) if seen else (0, None)
                link, details = Link(channel, node, node), describe_silence(node, limit_ms)
                event = EventRow(link, time_us, timecode, time_us, EventKind.SILENT_NODE, 0, details)
                feeding = (fault for fault in quiet_before if (fault.to_node, node) in settings.topology.hops)
                yield replace(event, first_link=not any(fault.explains(event, settings.topology) for fault in feeding))
            # Nodes that lose one feed do not time out together, and each gets it back later than the one before.
            quiet = waited_ms > limit_ms / 2
            if seen:
                seen.quiet = quiet
            recent = seen and seen.back_ms is not None and view.clock.now_ms - seen.back_ms <= settings.patience_ms
            if quiet or recent:
                quiet_before.append(Fault(node, node, EventKind.SILENT_NODE, None, 0, 0))

    def _may_be_quiet(self, settings: ChannelSettings, view: JoinView) -> bool:
        for node in settings.nodes:
            seen = self.nodes.get(node)
            if not seen or seen.quiet or 2 * _waited_ms(view, node) > (seen.limit_ms or 0):
                return True
        return False


def _waited_ms(view: JoinView, node: str) -> int:
    return view.clock.waited_ms(view.timelines[node].state.last_seen_ms)

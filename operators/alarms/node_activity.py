"""Which nodes of a live channel have stopped sending."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from vqstream.schemas.features import FeatureBatch
from vqstream.schemas.results import EventRow, Link

from ..join.channel import JoinView
from ..settings import ChannelSettings


@dataclass(slots=True)
class LastSeen:
    """A node's last word."""

    time_us: int
    timecode: str | None
    live: bool
    limit_ms: int | None
    """How soon it is due to speak again. None for a file, or a tap that has ended."""
    quiet: bool = False
    back_ms: int | None = None
    """When it last spoke after being quiet."""


@dataclass(slots=True)
class NodeActivity:
    voices: dict[str, LastSeen] = field(default_factory=dict)

    def hear(self, batch: FeatureBatch, settings: ChannelSettings, now_ms: int) -> None:
        # A tap that answers the node before it keeps its records back for up to half the longest delay.
        limit_s = settings.alarms.silence_s + settings.record_ms / 1000 + bool(batch.answers) * settings.max_delay_s / 2
        timebase, before = batch.raster.timebase, self.voices.get(batch.node)
        self.voices[batch.node] = LastSeen(
            time_us=batch.time_us + timebase.duration_us(len(batch.labels)),
            timecode=timebase.format(batch.labels[-1] + 1) if batch.labels else None,
            live=batch.live,
            limit_ms=round(1000 * limit_s) if batch.live and not batch.ending else None,
            back_ms=None if before is None else now_ms if before.quiet else before.back_ms,
        )

    def awaited(self, view: JoinView) -> bool:
        """Whether time alone could make a node silent."""
        return any(
            voice.limit_ms and _waited_ms(view, node) <= voice.limit_ms
            for node, voice in self.voices.items()
            if node in view.timelines
        )

    def silent(self, channel: str, settings: ChannelSettings, view: JoinView) -> Iterator[EventRow]:
        """A node that has ended, or never began, is missed only while another is on air, and after the join's wait."""
        on_air = any(voice.limit_ms for node, voice in self.voices.items() if node in view.timelines)
        inherits = False
        for node in settings.nodes if on_air else ():
            voice, waited_ms = self.voices.get(node), _waited_ms(view, node)
            limit_ms = (voice and voice.limit_ms) or settings.patience_ms
            if waited_ms > limit_ms:
                time_us, timecode = (voice.time_us, voice.timecode) if voice else (0, None)
                details = f"{node} sent nothing for more than {limit_ms / 1000:g} s"
                link = Link(channel, node, node)
                yield EventRow(link, time_us, timecode, time_us, "silent_node", 0, details, first_link=not inherits)
            # Nodes that lose one feed do not time out together, and each gets it back later than the one before.
            quiet = waited_ms > limit_ms / 2
            if voice:
                voice.quiet = quiet
            recent = voice and voice.back_ms is not None and view.clock.now_ms - voice.back_ms <= settings.patience_ms
            inherits = quiet or bool(recent)


def _waited_ms(view: JoinView, node: str) -> int:
    return view.clock.waited_ms(view.timelines[node].state.heard_ms)

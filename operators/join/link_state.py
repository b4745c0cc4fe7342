"""What the join of one link keeps in a checkpoint."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from vqstream.schemas.events import EventKind
from vqstream.schemas.results import EventRow, Link

from .align.aligner import Lock
from .align.expiry import Expired, Leftover
from .align.side import Cursor
from .buffer.timeline import TimelineState
from .score.events import Blackout, Incidents
from .score.freeze import Freeze
from .score.scorer import ScorerState

REFERENCE, PROCESSED = 0, 1


@dataclass(slots=True)
class LinkState:
    cursors: tuple[Cursor, Cursor] = field(default_factory=lambda: (Cursor(), Cursor()))
    met: bool = False
    """Whether the two current runs have been set against each other."""
    lock: Lock = field(default_factory=Lock)
    delay_us: int = 0
    """How long after the reference the processed side saw the last matched picture."""
    expired: Expired | None = None
    scoring: ScorerState = field(default_factory=ScorerState)
    incidents: Incidents = field(default_factory=Incidents)
    blackout: Blackout = field(default_factory=Blackout)
    freeze: Freeze = field(default_factory=Freeze)
    decided_us: int = 0
    """The time of the last row."""
    pair: tuple[int, int] | None = None
    """The last match in the two current runs, as frames' numbers on the timelines."""
    rests_until: int = 0
    """The processed frame that must come before more live pictures are paired."""
    align: str | None = None
    """The setting under which `lock` was found."""
    numbering: tuple[str, str] | None = None
    """Of each end's labels. Offsets can be compared only while it stays."""
    skew_ms: int = 0
    """The processed node's clock less the reference node's. 0 where they agree, as far as the log shows."""
    leftover: Leftover | None = None

    @classmethod
    def starting(cls, reference: TimelineState, processed: TimelineState) -> "LinkState":
        """For a new link, between nodes that other links may have been using."""
        return cls(
            (Cursor(reference.first_run, reference.first_frame), Cursor(processed.first_run, processed.first_frame))
        )

    @property
    def in_fault(self) -> bool:
        return self.in_picture_fault or bool(self.scoring.low_quality.open)

    @property
    def in_picture_fault(self) -> bool:
        return bool(self.incidents.open or self.blackout.open or self.freeze.open)

    def open_events(self, link: Link) -> Iterator[tuple[EventRow, bool]]:
        """Each incident so far, and whether it has lasted long enough to be sure of a row."""
        for kind, incident in self.incidents.open.items():
            yield incident.row(link, kind), True
        for kind, shown in ((EventKind.BLACK, self.blackout.open), (EventKind.FREEZE, self.freeze.open)):
            if shown:
                yield shown.row(link, kind), shown.lasting
        for model, incident in self.scoring.low_quality.open.items():
            yield incident.row(link, EventKind.LOW_QUALITY, model), incident.lasting

"""One control window: its quality, its coded bytes, and the faults that add_fault it."""

from dataclasses import dataclass, field

from vqstream.schemas.control import Reason
from vqstream.schemas.results import Status

_FAULTS = {
    Status.UNLOCKED: (Reason.UNLOCKED, "the two ends could not be aligned"),
    Status.MISSING: (Reason.TRANSMISSION, "frames are missing"),
    Status.REPEATED: (Reason.TRANSMISSION, "frames are repeated"),
    Status.EXTRA: (Reason.TRANSMISSION, "frames have no source"),
    Status.LATE: (Reason.STALE, "frames came late"),
    Status.UNSEEN: (Reason.NO_DATA, "one end was not being watched"),
}
_GRAVEST_FIRST = (Reason.UNLOCKED, Reason.TRANSMISSION, Reason.STALE, Reason.NO_DATA)


@dataclass(slots=True)
class ControlWindow:
    time_us: int
    timecode: str
    frames: int = 0
    scored: int = 0
    total: float = 0
    """Of the scored frames' values."""
    sized: int = 0
    coded_bytes: int = 0
    faults: dict[Reason, str] = field(default_factory=dict)

    def add(self, status: Status, value: float | None, coded_bytes: int | None) -> None:
        self.frames += 1
        if value is not None and status is Status.MATCHED:
            self.scored += 1
            self.total += value
        if coded_bytes is not None:
            self.sized += 1
            self.coded_bytes += coded_bytes
        if status in _FAULTS:
            self.add_fault(*_FAULTS[status])

    def add_fault(self, reason: Reason, details: str) -> None:
        """A window with any fault is no measure of the encoder."""
        self.faults.setdefault(reason, details)

    @property
    def fault(self) -> tuple[Reason, str] | None:
        return next(((reason, self.faults[reason]) for reason in _GRAVEST_FIRST if reason in self.faults), None)

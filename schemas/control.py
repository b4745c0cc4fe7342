"""What the controller decides, and the records of the control topic."""

from dataclasses import dataclass
from enum import StrEnum


class Reason(StrEnum):
    """Why a window led to a recommendation, or to none."""

    LOW = "low"
    HIGH = "high"
    RATE_LIMIT = "rate_limit"
    """Quality is in the band, but the bit rate is outside its limits."""
    UNREACHABLE = "unreachable"
    """Quality is outside the band, and the bit rate can go no further."""
    IN_BAND = "in_band"
    FLAT = "flat"
    """The picture is coded without loss at any quantiser, as black is."""
    WAITING = "waiting"
    """The last change cannot show yet."""
    STALE = "stale"
    UNLOCKED = "unlocked"
    TRANSMISSION = "transmission"
    NO_DATA = "no_data"


@dataclass(frozen=True, slots=True)
class Recommendation:
    """It may come twice: a repeat has the same `id`. docs/reference/records.md describes each field."""

    id: str
    channel: str
    from_node: str
    to_node: str
    time_us: int
    timecode: str
    reason: str
    new_kbit_per_s: float
    quantiser_multiplier: float
    details: str

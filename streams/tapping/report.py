"""What a tap has done."""

from dataclasses import dataclass


@dataclass
class TapReport:
    frames: int = 0
    """Published."""
    dropped: int = 0
    bytes: int = 0

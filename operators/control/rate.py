"""Open-loop rate control: the quantiser that reaches a bit rate at any quality (Popovych 2017, equation 3.10).

There the multiplier is alpha (1 + e) / (R_wanted / R_in - beta). The printed constants would change a quantiser that
already gives the wanted rate, so here alpha is 1 and beta is 0.
"""

from dataclasses import dataclass

_ERRORS = -0.5, 1.0
"""So that a window is given between half the wanted rate and twice it."""
_MEMORY_S = 30
"""Of the wanted rate. What is saved beyond that, as on a long black, is never spent."""


@dataclass(slots=True)
class RateLaw:
    wanted_kbit_per_s: float
    window_s: float
    excess_kbit: float = 0
    """What has been spent so far, less what was due."""

    def multiplier(self, kbit_per_s: float) -> float:
        """For a quantiser that gives this rate now. It also makes up for the excess within a window."""
        error = self.excess_kbit / (self.wanted_kbit_per_s * self.window_s)
        return (1 + max(_ERRORS[0], min(error, _ERRORS[1]))) * kbit_per_s / self.wanted_kbit_per_s

    def spend(self, kbit_per_s: float, seconds: float) -> None:
        most = _MEMORY_S * self.wanted_kbit_per_s
        self.excess_kbit = max(-most, min(self.excess_kbit + (kbit_per_s - self.wanted_kbit_per_s) * seconds, most))

"""Our values for the constants that J.341 leaves to its reference program, which we do not have.

Each is our choice, and none was fitted to viewers' scores. To replace one, change it here and raise the model's
version. Values that the text states stand where they are used. Levels are of luma on the 8-bit scale.
"""

from typing import NamedTuple


class Knee(NamedTuple):
    """The point through which an S-shaped map passes, and its slope there."""

    x: float
    y: float
    slope: float


# Alignment in time.
TIME_REACH = 5
"""Frames each way from the pair that the join made."""
BETTER_FIT = 0.8
"""Another frame is a rival to that pair where it leaves less than this part of the pair's residual."""
SIMILARITY_LEVELS = 10.0
"""The unit of the residual. The text's thresholds then mean RMS errors of 1.4 and 15 levels."""
THRESHOLD_STEP = 0.98

# Spatial alignment, in pixels of R1.
FINE_REACH = 2
"""The text's "4 pixels", read as those of the full picture."""
COARSE_OFFSETS = (0, -2, 2)
"""On each axis. The first wins a tie."""
SEARCH_ROW_STEP = 4
"""The search looks at one row in so many."""

# Blockiness.
ROUNDING_LEVELS = 2.0
"""A step between neighbours counts only by what it has above this."""
BLOCKINESS = Knee(0.1, 0.1, 2.0)

# Jerkiness. A hold is weighted by two logistic curves, of its length and of the jump that ends it.
HOLD_PER_S = 40.0
JUMP_PER_LEVEL = 0.9
LOGISTIC_MIDDLE = 5.0
"""Each weight reaches one half here: at 125 ms, and at 5.6 levels."""

# The maps of dissimilarity. The text gives those of difference, whose form the transient one copies.
STEADY_DISSIMILARITY = Knee(0.07, 0.1, 2.0)
TRANSIENT_DISSIMILARITY = Knee(0.2, 0.1, 16.0)
TYPICAL_QUANTILES = (0.55, 0.65)
"""The text names these for jerkiness alone."""

# Degradation frequency.
FLASH_S = 0.08
"""Transient damage is first averaged over this long, which softens a flash of one frame."""

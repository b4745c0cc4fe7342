"""Model C's grid of 30x30 blocks, placed by the rules of NTIA's program."""

from typing import NamedTuple

from ..descriptor import Region

SIDE = 30
MIN_BLOCKS = 3
"""Along each axis: those of one macroblock."""

_DEFAULT_VALID = {
    (720, 486): Region(18, 468, 22, 698),
    (720, 480): Region(18, 462, 22, 698),
    (720, 576): Region(14, 562, 22, 698),
    (1280, 720): Region(6, 714, 16, 1264),
    (1920, 1080): Region(6, 1074, 16, 1904),
}


class Area(NamedTuple):
    top: int
    left: int
    rows: int
    columns: int
    """Of blocks."""
    reach: int
    """The edge filter's half-width."""

    @classmethod
    def of(cls, width: int, height: int) -> "Area":
        """The most blocks that fit the default valid region, with a margin for the filter and the nine shifts."""
        valid = _DEFAULT_VALID.get((width, height), Region(0, height & ~1, 0, width & ~1))
        margin = _reach(height) + 1
        tall, wide = valid.bottom - valid.top, valid.right - valid.left
        rows, columns = (max(length - 2 * margin, 0) // SIDE for length in (tall, wide))
        top, left = valid.top + (tall - SIDE * rows) // 2, valid.left + (wide - SIDE * columns) // 2
        return cls(top, left, rows, columns, _reach(SIDE * rows + 2 * _reach(height)))

    @property
    def blocks(self) -> int:
        return self.rows * self.columns

    def slices(self, margin: int) -> tuple[slice, slice]:
        """The rows and columns of the blocks' pixels, and of `margin` more on every side."""
        return (
            slice(self.top - margin, self.top + SIDE * self.rows + margin),
            slice(self.left - margin, self.left + SIDE * self.columns + margin),
        )

    def within(self, valid: Region) -> Region:
        """The rows and columns of the blocks that depend on no pixel outside `valid`."""
        margin = self.reach + 1

        def span(origin: int, count: int, start: int, stop: int) -> tuple[int, int]:
            first, last = -((origin - margin - start) // SIDE), (stop - margin - origin) // SIDE
            return min(max(first, 0), count), min(max(last, 0), count)

        return Region(*span(self.top, self.rows, *valid[:2]), *span(self.left, self.columns, *valid[2:]))


def _reach(height: int) -> int:
    return 6 if height > 384 else 4 if height > 216 else 2

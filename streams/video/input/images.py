"""An image sequence: numbered files in one folder, named by a pattern such as `frame%04d.png`."""

import os
import re
from fractions import Fraction
from pathlib import Path

from vqstream.schemas.errors import InputError

from .feeds import FileFeed

DEFAULT_RATE = Fraction(25)
_NUMBER = re.compile(r"%(?:0?([1-9]))?d")


def is_pattern(name: str) -> bool:
    return len(_NUMBER.findall(Path(name).name)) == 1 and not os.path.lexists(name)


class ImageFeed(FileFeed):
    """Its bytes are those of the first image, from which FFmpeg tells the coding."""

    def __init__(self, pattern: str, rate: Fraction | None) -> None:
        self.files = _numbered_files(Path(pattern))
        """By number, in order."""
        if not self.files:
            raise InputError("no file has this name, with or without a number in place of the pattern")
        super().__init__(os.open(next(iter(self.files.values())), os.O_RDONLY))
        self.rate = rate or DEFAULT_RATE
        self.duration_s = (max(self.files) - min(self.files) + 1) / self.rate
        self.notes.append(f"images state no frame rate: they are read at {float(self.rate):.5g} frames/s")


def _numbered_files(pattern: Path) -> dict[int, Path]:
    before, width, after = _NUMBER.split(pattern.name)
    name = re.compile(f"{re.escape(before)}([0-9]+){re.escape(after)}")
    found = (match for entry in pattern.parent.iterdir() if (match := name.fullmatch(entry.name)) and entry.is_file())
    numbered = {int(m[1]): pattern.with_name(m[0]) for m in found if m[1] == str(int(m[1])).zfill(int(width or 0))}
    return dict(sorted(numbered.items()))

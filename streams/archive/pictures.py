"""An archive's frames, by their offsets."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache

from vqstream.schemas.datum import Record

from ..store.folder import Folder
from .partition import ArchivePartition, archived_partitions

_OPEN_FILES = 16
"""Each end of a link works through one or two at a time, and each takes about 16 MB."""


class ArchivedFrames:
    def __init__(self, folder: Folder, topic: str) -> None:
        self._shelves: defaultdict[int, list[tuple[ArchivePartition, list[int]]]] = defaultdict(list)
        for shelf in archived_partitions(folder, topic):
            self._shelves[shelf.partition].append((shelf, shelf.starts()))
        self._read = lru_cache(_OPEN_FILES)(_read)

    def records(self, partition: int, offsets: Sequence[int]) -> Iterator[tuple[int, Record]]:
        """From every life of the topic: a frame's checksum tells which is meant."""
        for shelf, starts in self._shelves[partition]:
            for offset in offsets:
                if (after := bisect_right(starts, offset)) and (
                    record := self._read(shelf, starts[after - 1]).get(offset)
                ):
                    yield offset, record


def _read(shelf: ArchivePartition, start: int) -> dict[int, Record | None]:
    return {entry.offset: record for entry, record in shelf.open(start).read("frames")}

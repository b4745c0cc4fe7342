"""Reads frame chunks from an archive, by their offsets."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache

from vqstream.schemas.datum import Record

from ..store.folder import Folder
from .partition import ArchivePartition, archived_partitions

_CACHED_SEGMENTS = 16
"""Each end of a link works through one or two at a time, and each takes about 16 MB."""


class ArchivedFrames:
    def __init__(self, folder: Folder, topic: str) -> None:
        self._partitions: defaultdict[int, list[tuple[ArchivePartition, list[int]]]] = defaultdict(list)
        for archived in archived_partitions(folder, topic):
            self._partitions[archived.partition].append((archived, archived.starts()))
        self._read = lru_cache(_CACHED_SEGMENTS)(_read)

    def records(self, partition: int, offsets: Sequence[int]) -> Iterator[tuple[int, Record]]:
        """From every id that the topic has had: a frame's checksum tells which is meant."""
        for archived, starts in self._partitions[partition]:
            for offset in offsets:
                after = bisect_right(starts, offset)
                if after and (record := self._read(archived, starts[after - 1]).get(offset)):
                    yield offset, record


def _read(archived: ArchivePartition, start: int) -> dict[int, Record | None]:
    return {entry.offset: record for entry, record in archived.open(start).read("frames")}

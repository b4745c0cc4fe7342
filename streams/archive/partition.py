"""One partition's segment files in an archive.

A segment is named for its first offset, and is created atomically. So the files are their own record of progress, and
of two archivers that copy the same segment only one can add it.
"""

import re
from collections import deque
from collections.abc import Iterator

from vqstream.schemas.errors import InputError

from ..kafka.reader import Entry
from ..store.folder import Folder
from .segment import Segment

_DIGITS = 20
_FILE = re.compile(rf"/(\d{{{_DIGITS}}})\.avro(\.\w+\.tmp)?$")


class ArchivePartition:
    def __init__(self, folder: Folder, topic: str, log: str, partition: int) -> None:
        self.log, self.partition = log, partition
        self._folder, self._home = folder, f"{topic}/{log}/{partition}"

    def starts(self) -> list[int]:
        """Each segment's first offset, in order."""
        return [int(file[1]) for file in self._files() if not file[2]]

    def next_offset(self) -> int:
        starts = self.starts()
        return self.open(starts[-1]).header.next_offset if starts else 0

    def last_entry(self, kind: str) -> Entry | None:
        for start in reversed(self.starts()):
            for entry, _ in deque(self.open(start).read(kind), maxlen=1):
                return entry
        return None

    def open(self, start: int) -> Segment:
        name = self._name(start)
        if (data := self._folder.read(name)) is None:
            raise InputError(f"{self._folder}/{name} has been removed")
        return Segment(f"{self._folder}/{name}", data)

    def add(self, start: int, data: bytes) -> bool:
        """Returns False where another archiver was first."""
        return self._folder.create(self._name(start), data)

    def remove_drafts(self, next_offset: int) -> None:
        """Remove the temporary files that killed archivers left, of segments that are now archived."""
        for file in self._files():
            if file[2] and int(file[1]) < next_offset:
                self._folder.delete(file.string)

    def _files(self) -> Iterator[re.Match[str]]:
        return filter(None, map(_FILE.search, self._folder.names(self._home)))

    def _name(self, start: int) -> str:
        return f"{self._home}/{start:0{_DIGITS}}.avro"


def archived_partitions(folder: Folder, topic: str) -> Iterator[ArchivePartition]:
    """Every partition, under each id that the topic has had."""
    for log in folder.names(topic):
        for home in folder.names(log):
            _, name, partition = home.split("/")
            if partition.isascii() and partition.isdigit():
                yield ArchivePartition(folder, topic, name, int(partition))

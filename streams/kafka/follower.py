"""Follows a topic as it grows, outside any consumer group."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import closing

from vqstream.schemas.checkpoints import Bookmark

from .reader import Entry, Reader

log = logging.getLogger(__name__)


class TopicFollower:
    """Each poll reads the last record again, and so notices a log that was cut short or made anew."""

    def __init__(self, reader: Reader, topic: str, offsets: Mapping[int, int] | None = None) -> None:
        """It starts each partition at `offsets`, or else at its beginning."""
        self._reader, self._topic, self._offsets = reader, topic, dict(offsets or {})
        self._bookmarks: dict[int, Bookmark] = {}

    def poll(self, ends: Mapping[int, int], *, most: int | None = None) -> Iterator[Entry]:
        """What is new, up to each partition's end. Of a longer backlog, only the last `most` records."""
        for partition, end in ends.items():
            start = self._offsets.get(partition, 0)
            if most and end - start > most:
                start = end - most
                self._bookmarks.pop(partition, None)
            if start != end:
                yield from self._read(partition, start, end)

    def _read(self, partition: int, start: int, end: int) -> Iterator[Entry]:
        last, replaced = self._bookmarks.get(partition), start > end
        with closing(self._reader.read(self._topic, partition, last.offset if last else start, end)) as entries:
            for entry in () if replaced else entries:
                if last and entry.offset == last.offset:
                    if replaced := entry.bookmark != last:
                        break
                    continue
                self._offsets[partition], self._bookmarks[partition] = entry.offset + 1, entry.bookmark
                yield entry
        if replaced:
            log.warning("%s/%d has lost records that were read, or was made again", self._topic, partition)
            end = self._reader.offset_at(self._topic, partition, last.stamp_ms + 1) if last else 0
            self._bookmarks.pop(partition, None)
        self._offsets[partition] = end

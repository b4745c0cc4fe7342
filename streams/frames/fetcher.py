"""Fetches the picture that a feature record points to, from the frames topic or from an archive of it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

from cachetools import FIFOCache

from vqstream.schemas.datum import Record
from vqstream.schemas.errors import RecordError
from vqstream.schemas.features import FeatureBatch, FramePlace
from vqstream.schemas.frames import FrameChunk, FrameHeader, reassemble
from vqstream.schemas.picture import Picture

from ..kafka.codec import RecordCodec
from ..kafka.reader import Reader
from ..kafka.settings import KafkaSettings
from .payload import decode

Records = Callable[[int, Sequence[int]], Iterable[tuple[int, Record]]]
"""Given a partition and some offsets, gives those of their records that can still be read, with their offsets. It may
add others that it read on the way."""

RECENT_BYTES = 256_000_000
"""8 s of two SD nodes. Each link of a node needs its picture, and the early detector does seconds before the join."""
_CHUNK_OVERHEAD_BYTES = 1000
_MAX_READERS = 24
"""Each reads up to 8 MB ahead."""
_NEAR_RECORDS = 64
"""Skipping this many is about as quick as a new request."""


class FrameFetcher:
    def __init__(self, records: Records, recent_bytes: int = RECENT_BYTES) -> None:
        self._records = records
        self._cache: FIFOCache[tuple[int, int], FrameChunk] = FIFOCache(recent_bytes, _size)
        """By partition and offset, in the order in which they were read."""

    def chunks(self, partition: int, offsets: Sequence[int]) -> dict[int, FrameChunk]:
        """Reads the log, and never the cache."""
        found = {}
        for offset, record in self._records(partition, offsets):
            if isinstance(record, FrameChunk):
                self._cache[partition, offset] = record
                if offset in offsets:
                    found[offset] = record
        return found

    def frame(self, place: FramePlace) -> tuple[FrameHeader, Picture] | None:
        """None where the log no longer has that frame at that place."""
        # The checksum also tells a chunk from one that had its offset before the topic was made anew.
        found = _matching(place, {offset: self._cache.get((place.partition, offset)) for offset in place.offsets})
        if wanted := [offset for offset in place.offsets if offset not in found]:
            found |= _matching(place, self.chunks(place.partition, wanted))
        if len(found) == len(place.offsets):
            chunks = [found[offset] for offset in place.offsets]
            with suppress(RecordError):
                return chunks[0].header, decode(chunks[0].header, chunks[0].packing, reassemble(chunks))
        return None

    def picture(self, batch: FeatureBatch, at: int) -> Picture:
        """The picture of a record's frame `at`. Raises RecordError where it cannot be had."""
        if not batch.pictures:
            raise RecordError(f"{batch.node} publishes none: start its tap with --frames")
        if frame := self.frame(batch.pictures[at]):
            header, picture = frame
            if (header.channel, header.node, header.raster) == (batch.channel, batch.node, batch.raster):
                return picture
        raise RecordError(f"those of {batch.node} are no longer in the frames topic, or not in the archive")


def _matching(place: FramePlace, chunks: Mapping[int, FrameChunk | None]) -> dict[int, FrameChunk]:
    return {offset: chunk for offset, chunk in chunks.items() if chunk and chunk.packing.checksum == place.checksum}


def _size(chunk: FrameChunk) -> int:
    return len(chunk.data) + _CHUNK_OVERHEAD_BYTES


class KafkaFrames:
    """Each end of a link moves steadily through the log, so each gets a reader that stays where it last was."""

    def __init__(self, settings: KafkaSettings, codec: RecordCodec) -> None:
        self._settings, self._codec = settings, codec
        self._readers: list[Reader] = []
        """The least recently used comes first."""

    def records(self, partition: int, offsets: Sequence[int]) -> Iterator[tuple[int, Record]]:
        for offset in sorted(offsets):
            for entry in self._reader(partition, offset).fetch(self._settings.topics.frames, partition, offset):
                with suppress(RecordError):
                    yield entry.offset, self._codec.decode(entry.value)

    def close(self) -> None:
        while self._readers:
            self._readers.pop().close()

    def _reader(self, partition: int, start: int) -> Reader:
        topic = self._settings.topics.frames
        behind = {reader: reader.behind(topic, partition, start) for reader in self._readers}
        near = {reader: lag for reader, lag in behind.items() if lag is not None and lag < _NEAR_RECORDS}
        if near:
            self._readers.remove(reader := min(near, key=near.__getitem__))
        elif len(self._readers) < _MAX_READERS:
            reader = Reader(self._settings)
        else:
            (reader := self._readers.pop(0)).let_go()
        self._readers.append(reader)
        return reader

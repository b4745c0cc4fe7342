"""Reads the partitions of the features topic, from Kafka or from an archive, and finds the offsets that are lost."""

from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass

from vqstream.schemas.errors import InputError, RecordError, ServiceError
from vqstream.schemas.names import folder_name

from ..archive.partition import ArchivePartition, archived_partitions
from ..archive.segment import Stored
from ..kafka.cluster import Cluster
from ..kafka.codec import RecordCodec
from ..kafka.reader import Entry, Reader
from ..kafka.settings import KafkaSettings, Topics
from ..store.folder import Folder


@dataclass(frozen=True)
class RecordedPartition:
    """One partition, under one id of the topic."""

    log: str
    partition: int
    offsets: range
    records: Generator[Stored, None, None]
    """Read when asked for, in order."""
    holes: list[range]
    """The offsets that are lost. Reading `records` adds to them."""


def from_kafka(settings: KafkaSettings, reader: Reader, keys: Collection[bytes]) -> list[RecordedPartition]:
    """What the topic holds now. Only the records with one of `keys` are decoded."""
    cluster, codec, topic = Cluster(settings), RecordCodec(settings), settings.topics.features
    if not (partitions := cluster.partitions(topic)):
        raise InputError(f"Kafka at {settings.bootstrap} has no topic {topic}")
    topic_id = cluster.topic_id(topic)

    def decode(entry: Entry) -> Stored:
        with suppress(RecordError):
            return entry, codec.decode(entry.value) if entry.key in keys else None
        return entry, None

    def read(partition: int, offsets: range, holes: list[range]) -> Generator[Stored, None, None]:
        stored = map(decode, reader.read(topic, partition, offsets.start, offsets.stop))
        yield from _find_holes(stored, offsets, holes, lambda offset: offset < reader.extent(topic, partition).start)
        if cluster.topic_id(topic) != topic_id:
            raise ServiceError(f"{topic} was deleted and made again during the replay: discard its tables")

    log, recorded = folder_name(topic_id), []
    for partition in range(partitions):
        offsets = reader.extent(topic, partition)
        holes = [range(offsets.start)] if offsets.start else []
        recorded.append(RecordedPartition(log, partition, offsets, read(partition, offsets, holes), holes))
    return recorded


def archived_topics(folder: Folder, settings: KafkaSettings) -> Topics:
    """An archive that holds one features topic is used whatever that is called."""
    topic, held = settings.topics.features, [name for name in folder.names() if name.endswith(".features")]
    if topic not in held and len(held) != 1:
        found = f"only {', '.join(held)}: set kafka.topic_prefix" if held else "or of any features topic"
        raise InputError(f"{folder} holds no archive of {topic}, {found}")
    prefix = (topic if topic in held else held[0]).removesuffix(".features")
    return settings.model_copy(update={"topic_prefix": prefix}).topics


def from_archive(folder: Folder, topic: str) -> list[RecordedPartition]:
    return [_from_segments(each, starts) for each in archived_partitions(folder, topic) if (starts := each.starts())]


def _from_segments(archived: ArchivePartition, starts: list[int]) -> RecordedPartition:
    holes: list[range] = []

    def read() -> Generator[Stored, None, None]:
        next_segment = 0
        for start in starts:
            segment = archived.open(start)
            if start > next_segment:
                holes.append(range(next_segment, start))
            stored, next_segment = segment.read("features"), segment.header.next_offset
            if segment.header.removed:
                stored = _find_holes(stored, range(start, next_segment), holes)
            yield from stored

    offsets = range(starts[0], archived.open(starts[-1]).header.next_offset)
    return RecordedPartition(archived.log, archived.partition, offsets, read(), holes)


def _find_holes(
    stored: Iterator[Stored], offsets: range, holes: list[range], is_lost: Callable[[int], bool] = lambda offset: True
) -> Iterator[Stored]:
    """Passes records on, and adds to `holes` each gap whose first offset is lost. Others are transactions' markers."""
    expected = offsets.start
    for entry, record in stored:
        if entry.offset > expected and is_lost(expected):
            holes.append(range(expected, entry.offset))
        expected = entry.offset + 1
        yield entry, record
    if expected < offsets.stop and is_lost(expected):
        holes.append(range(expected, offsets.stop))

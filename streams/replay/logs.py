"""The partitions of the features log, from Kafka or from an archive."""

from collections.abc import Collection, Generator
from contextlib import suppress
from dataclasses import dataclass

from vqstream.schemas.errors import InputError, RecordError, ServiceError
from vqstream.schemas.names import folder_name

from ..archive.partition import ArchivePartition, archived_partitions
from ..archive.segment import Stored
from ..kafka.cluster import Cluster
from ..kafka.codec import RecordCodec
from ..kafka.reader import Reader
from ..kafka.settings import KafkaSettings, Topics
from ..store.folder import Folder


@dataclass(frozen=True)
class Recording:
    """One partition, in one life of the topic."""

    log: str
    partition: int
    offsets: range
    records: Generator[Stored, None, None]
    """Read when asked for, in order."""
    holes: list[range]
    """The offsets that are lost. Reading `records` adds to them."""


def from_kafka(settings: KafkaSettings, reader: Reader, keys: Collection[bytes]) -> list[Recording]:
    """What the topic holds now. Only the records with one of `keys` are decoded."""
    cluster, codec, topic = Cluster(settings), RecordCodec(settings), settings.topics.features
    if not (partitions := cluster.partitions(topic)):
        raise InputError(f"Kafka at {settings.bootstrap} has no topic {topic}")
    topic_id = cluster.topic_id(topic)

    def read(partition: int, offsets: range, holes: list[range]) -> Generator[Stored, None, None]:
        expected = offsets.start
        for entry in reader.read(topic, partition, offsets.start, offsets.stop):
            if entry.offset > expected and reader.extent(topic, partition).start > expected:
                holes.append(range(expected, entry.offset))  # any other hole is a transaction's marker
            expected, record = entry.offset + 1, None
            if entry.key in keys:
                with suppress(RecordError):
                    record = codec.decode(entry.value)
            yield entry, record
        if expected < offsets.stop and reader.extent(topic, partition).start > expected:
            holes.append(range(expected, offsets.stop))
        if cluster.topic_id(topic) != topic_id:
            raise ServiceError(f"{topic} was deleted and made again during the replay: discard its tables")

    recordings = []
    for partition in range(partitions):
        offsets = reader.extent(topic, partition)
        holes = [range(offsets.start)] if offsets.start else []
        recordings.append(Recording(folder_name(topic_id), partition, offsets, read(partition, offsets, holes), holes))
    return recordings


def archived_topics(folder: Folder, settings: KafkaSettings) -> Topics:
    """An archive that holds one features topic is used whatever that is called."""
    topic, held = settings.topics.features, [name for name in folder.names() if name.endswith(".features")]
    if topic not in held and len(held) != 1:
        found = f"only {', '.join(held)}: set kafka.topic_prefix" if held else "or of any features topic"
        raise InputError(f"{folder} holds no archive of {topic}, {found}")
    prefix = (topic if topic in held else held[0]).removesuffix(".features")
    return settings.model_copy(update={"topic_prefix": prefix}).topics


def from_archive(folder: Folder, topic: str) -> list[Recording]:
    return [_recording(shelf, starts) for shelf in archived_partitions(folder, topic) if (starts := shelf.starts())]


def _recording(shelf: ArchivePartition, starts: list[int]) -> Recording:
    holes: list[range] = []

    def read() -> Generator[Stored, None, None]:
        next_file = 0
        for start in starts:
            container = shelf.open(start)
            if start > next_file:
                holes.append(range(next_file, start))
            expected, next_file = start, container.stretch.next_offset
            for entry, record in container.read("features"):
                if container.stretch.removed and entry.offset > expected:
                    holes.append(range(expected, entry.offset))
                expected = entry.offset + 1
                yield entry, record
            if container.stretch.removed and next_file > expected:
                holes.append(range(expected, next_file))

    offsets = range(starts[0], shelf.open(starts[-1]).stretch.next_offset)
    return Recording(shelf.log, shelf.partition, offsets, read(), holes)

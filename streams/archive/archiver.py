"""Copies the topics' new records into the archive. It joins no consumer group, and writes nothing to Kafka."""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import pairwise

from vqstream.schemas import wire
from vqstream.schemas.errors import InputError, RecordError, ServiceError
from vqstream.schemas.names import folder_name

from ..kafka.cluster import Cluster
from ..kafka.codec import RecordCodec
from ..kafka.reader import Entry, Reader
from ..kafka.settings import KafkaSettings
from ..store.folder import Folder
from .partition import ArchivePartition, archived_partitions
from .segment import KINDS, SegmentHeader, Stored, pack

log = logging.getLogger(__name__)

FILE_BYTES = 16_000_000
"""Roughly what a file holds before compression. It is also the most that a killed run has to copy again."""

_ENTRY_BYTES = 200  # in memory, beside its key and value


@dataclass
class Copied:
    """Counts for one topic, in one run."""

    records: int = 0
    undecodable: int = 0
    removed: int = 0


@dataclass(frozen=True)
class _CopyJob:
    kind: str
    topic: str
    topic_id: str
    target: ArchivePartition
    offsets: range


def archive(
    settings: KafkaSettings, folder: Folder, progress: Callable[[int, int], None] = lambda done, total: None
) -> dict[str, Copied]:
    """Returns what was added, by topic. `progress` is called with the number of offsets done, and of all."""
    with closing(Reader(settings)) as reader:
        copier = _Copier(settings, reader)
        jobs = list(copier.plan(folder))
        if not jobs:
            raise InputError(f"Kafka at {settings.bootstrap} has no topic {settings.topics.features}")
        folder.check_writable()
        report = {job.topic: Copied() for job in jobs}
        done, total = 0, sum(len(job.offsets) for job in jobs)
        for job in jobs:
            offset = job.offsets.start
            while offset < job.offsets.stop:
                offset = copier.copy_segment(job, offset, report[job.topic])
                progress(done + min(offset, job.offsets.stop) - job.offsets.start, total)
            job.target.remove_drafts(offset)
            done += len(job.offsets)
    return report


class _Copier:
    def __init__(self, settings: KafkaSettings, reader: Reader) -> None:
        self._settings, self._reader = settings, reader
        self._cluster, self._codec = Cluster(settings), RecordCodec(settings)

    def plan(self, folder: Folder) -> Iterator[_CopyJob]:
        for kind in KINDS:
            topic = getattr(self._settings.topics, kind)
            if not (partitions := self._cluster.partitions(topic)):
                continue
            if kind == "frames" and not any(self._cluster.end_offsets(topic, range(partitions)).values()):
                continue
            topic_id, existing = self._cluster.topic_id(topic), list(archived_partitions(folder, topic))
            for partition in range(partitions):
                earlier = [each for each in existing if each.partition == partition]
                target, start = self._resume_point(kind, topic, partition, folder_name(topic_id), earlier, folder)
                yield _CopyJob(kind, topic, topic_id, target, range(start, self._reader.extent(topic, partition).stop))

    def _resume_point(
        self, kind: str, topic: str, partition: int, name: str, earlier: list[ArchivePartition], folder: Folder
    ) -> tuple[ArchivePartition, int]:
        """Where the records go, and the first to copy. Each history of a partition has a folder of its own."""
        ends = {each: each.last_entry(kind) for each in earlier}
        stamps = {each: entry.stamp_ms if entry else 0 for each, entry in ends.items()}
        # Release 0.1 sometimes took the cluster's id for the topic's.
        own = [each for each in earlier if each.log.partition(".")[0] in (name, folder_name(self._cluster.id))]
        if target := max(own, key=stamps.__getitem__, default=None):
            if self._continues(topic, target, ends[target]):
                return target, target.next_offset()
            name = f"{name}.{stamps[target]}"
        start = 0
        if earlier:
            start = self._reader.offset_at(topic, partition, max(stamps.values()) + 1)
            place = f"{topic}/{partition} is not the log that was archived before"
            log.warning("%s: its later records, from offset %d, go into %s", place, start, name)
        return ArchivePartition(folder, topic, name, partition), start

    def _continues(self, topic: str, target: ArchivePartition, last: Entry | None) -> bool:
        """A record is archived decoded, so it is known by its time and key alone."""
        extent = self._reader.extent(topic, target.partition)
        if last is None or last.offset not in extent:
            return target.next_offset() <= extent.stop
        found = self._reader.read(topic, target.partition, last.offset, last.offset + 1)
        return [(entry.stamp_ms, entry.key) for entry in found] == [(last.stamp_ms, last.key)]

    def copy_segment(self, job: _CopyJob, start: int, copied: Copied) -> int:
        """Returns the offset at which to go on."""
        entries, end = self._read_segment(job, start)
        removed = self._removed(job, [start - 1, *(entry.offset for entry in entries), end])
        if self._cluster.topic_id(job.topic) != job.topic_id:
            raise ServiceError(f"{job.topic} was deleted and made again while it was being copied: run this again")
        stored = list(map(self._decode, entries))
        if not job.target.add(start, pack(job.kind, stored, SegmentHeader(end, sum(map(len, removed))))):
            return job.target.next_offset()
        for gap in removed:
            place = f"{job.topic}/{job.target.partition}"
            log.warning("%s: retention removed offsets %d to %d before they were copied", place, gap[0], gap[-1])
        copied.records += len(stored)
        copied.undecodable += sum(record is None for _, record in stored)
        copied.removed += sum(map(len, removed))
        return end

    def _read_segment(self, job: _CopyJob, start: int) -> tuple[list[Entry], int]:
        """A segment's entries, and the offset at which the next segment starts."""
        entries, size = [], 0
        for entry in self._reader.read(job.topic, job.target.partition, start, job.offsets.stop):
            entries.append(entry)
            size += _ENTRY_BYTES + len(entry.key or b"") + len(entry.value or b"")
            if size >= FILE_BYTES:
                return entries, entry.offset + 1
        return entries, job.offsets.stop

    def _removed(self, job: _CopyJob, offsets: list[int]) -> list[range]:
        """The holes between offsets that lie before the partition's start. Others are transactions' markers."""
        holes = [range(before + 1, after) for before, after in pairwise(offsets) if after > before + 1]
        first = self._reader.extent(job.topic, job.target.partition).start if holes else 0
        return [range(hole.start, min(hole.stop, first)) for hole in holes if hole.start < first]

    def _decode(self, entry: Entry) -> Stored:
        with suppress(RecordError):
            entry = entry._replace(value=self._codec.portable(entry.value))
            return entry, wire.decode(entry.value)
        return entry, None

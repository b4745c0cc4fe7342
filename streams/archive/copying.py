"""Copies what the topics hold now and the archive does not. It joins no group, and writes nothing to Kafka."""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import pairwise

from vqstream.schemas import wire
from vqstream.schemas.errors import InputError, RecordError, ServiceError

from ..kafka.cluster import Cluster
from ..kafka.codec import Codec
from ..kafka.reader import Entry, Reader
from ..kafka.settings import KafkaSettings
from ..store.folder import Folder
from .container import KINDS, Stored, Stretch, pack
from .shelf import Shelf, log_name

log = logging.getLogger(__name__)

FILE_BYTES = 16_000_000
"""Roughly what a file holds before compression. It is also the most that a killed run has to copy again."""

_ENTRY_BYTES = 200  # in memory, beside its key and value


@dataclass
class Copied:
    """Of one topic, in one run."""

    records: int = 0
    undecodable: int = 0
    removed: int = 0


@dataclass(frozen=True)
class _Job:
    kind: str
    topic: str
    shelf: Shelf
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
                offset = copier.copy_file(job, offset, report[job.topic])
                progress(done + min(offset, job.offsets.stop) - job.offsets.start, total)
            job.shelf.tidy(offset)
            done += len(job.offsets)
    return report


class _Copier:
    def __init__(self, settings: KafkaSettings, reader: Reader) -> None:
        self._settings, self._reader = settings, reader
        self._cluster, self._codec = Cluster(settings), Codec(settings)

    def plan(self, folder: Folder) -> Iterator[_Job]:
        for kind in KINDS:
            topic = getattr(self._settings.topics, kind)
            if not (partitions := self._cluster.partitions(topic)):
                continue
            if kind == "frames" and not any(self._cluster.end_offsets(topic, range(partitions)).values()):
                continue
            name = log_name(self._cluster.topic_id(topic))
            if (earlier := folder.names(topic)) and f"{topic}/{name}" not in earlier:
                log.warning("%s is not the topic that was archived before: its records go into %s", topic, name)
            for partition in range(partitions):
                shelf = Shelf(folder, topic, name, partition)
                start, stop = shelf.next_offset(), self._reader.extent(topic, partition).stop
                if start > stop:
                    log.warning(
                        "%s/%d ends at %d, but was archived to %d: Kafka lost records", topic, partition, stop, start
                    )
                yield _Job(kind, topic, shelf, range(start, stop))

    def copy_file(self, job: _Job, start: int, copied: Copied) -> int:
        """Returns the offset at which to go on."""
        entries, end = self._gather(job, start)
        removed = self._removed(job, [start - 1, *(entry.offset for entry in entries), end])
        if log_name(self._cluster.topic_id(job.topic)) != job.shelf.log:
            raise ServiceError(f"{job.topic} was deleted and made again while it was being copied: run this again")
        stored = list(map(self._decode, entries))
        if not job.shelf.add(start, pack(job.kind, stored, Stretch(end, sum(map(len, removed))))):
            return job.shelf.next_offset()
        for gap in removed:
            place = f"{job.topic}/{job.shelf.partition}"
            log.warning("%s: retention removed offsets %d to %d before they were copied", place, gap[0], gap[-1])
        copied.records += len(stored)
        copied.undecodable += sum(record is None for _, record in stored)
        copied.removed += sum(map(len, removed))
        return end

    def _gather(self, job: _Job, start: int) -> tuple[list[Entry], int]:
        """A file's worth of entries, and the offset after the stretch that they stand for."""
        entries, size = [], 0
        for entry in self._reader.read(job.topic, job.shelf.partition, start, job.offsets.stop):
            entries.append(entry)
            size += _ENTRY_BYTES + len(entry.key or b"") + len(entry.value or b"")
            if size >= FILE_BYTES:
                return entries, entry.offset + 1
        return entries, job.offsets.stop

    def _removed(self, job: _Job, offsets: list[int]) -> list[range]:
        """The holes between offsets that lie before the partition's start. Others are transactions' markers."""
        holes = [range(before + 1, after) for before, after in pairwise(offsets) if after > before + 1]
        first = self._reader.extent(job.topic, job.shelf.partition).start if holes else 0
        return [range(hole.start, min(hole.stop, first)) for hole in holes if hole.start < first]

    def _decode(self, entry: Entry) -> Stored:
        with suppress(RecordError):
            entry = entry._replace(value=self._codec.portable(entry.value))
            return entry, wire.decode(entry.value)
        return entry, None

"""The checkpoint topics. A partition's last whole checkpoint is that of the input partition with the same number."""

import logging
import uuid
from collections import defaultdict

from vqstream.schemas import wire
from vqstream.schemas.checkpoints import Checkpoint, CheckpointPart
from vqstream.schemas.errors import RecordError, ServiceError

from ..kafka.publisher import Publisher
from ..kafka.reader import Reader

log = logging.getLogger(__name__)

PART_BYTES = 500_000
"""Well within the 1 MB of a broker's default, and of managed services."""


class CheckpointStore:
    def __init__(self, reader: Reader, publisher: Publisher, timeout_s: float) -> None:
        self._reader, self._publisher, self._timeout_s = reader, publisher, timeout_s
        self._latest: dict[tuple[str, int], Checkpoint] = {}
        self._slots: dict[tuple[str, int], int] = {}
        """Parts use two sets of keys in turn, so that compaction never takes apart the last whole checkpoint."""

    def save(self, topic: str, partition: int, checkpoint: Checkpoint) -> None:
        # Output first. A crash between the two only makes the next owner send it again.
        self._publisher.flush(self._timeout_s)
        place, value = (topic, partition), wire.encode(checkpoint)
        if len(value) > wire.MAX_CHECKPOINT_BYTES:
            log.warning("partition %d holds too much for a checkpoint: a restart would go further back", partition)
            return
        records = {str(partition): value}
        if len(value) > PART_BYTES:
            slot = self._slots[place] = 1 - self._slots.get(place, 0)
            name, starts = uuid.uuid4().hex, range(0, len(value), PART_BYTES)
            parts = (CheckpointPart(name, n, len(starts), value[at : at + PART_BYTES]) for n, at in enumerate(starts))
            records = {f"{partition}.{part.number}.{slot}": wire.encode(part) for part in parts}
        for key, data in records.items():
            self._publisher.send(topic, key, data, partition, timeout_s=self._timeout_s)
        self._publisher.flush(self._timeout_s)
        self._latest[place] = checkpoint

    def load(self, topic: str, partition: int) -> Checkpoint | None:
        """Where Kafka has lost them all, the last that this worker saved."""
        checkpoint, key = _last_whole(self._reader, topic, partition)
        self._slots[topic, partition] = int(key.endswith(b".1"))
        return checkpoint or self._latest.get((topic, partition))


def last_checkpoint(reader: Reader, topic: str, partition: int) -> Checkpoint | None:
    return _last_whole(reader, topic, partition)[0]


def _last_whole(reader: Reader, topic: str, partition: int) -> tuple[Checkpoint | None, bytes]:
    """With its key. It looks back twice as far each time, since compaction leaves holes."""
    extent, parts = reader.extent(topic, partition), defaultdict[str, dict[int, bytes]](dict)
    end = extent.stop
    while end > extent.start:
        start = max(extent.start, 2 * end - extent.stop - 1)
        for entry in reversed(list(reader.read(topic, partition, start, end))):
            try:
                record = wire.decode(entry.value)
                if isinstance(record, CheckpointPart):
                    (found := parts[record.id])[record.number] = record.data
                    if len(found) < record.count:
                        continue
                    record = wire.decode(b"".join(found[number] for number in sorted(found)))
                if not isinstance(record, Checkpoint):
                    raise RecordError(f"it is a {type(record).__name__}")
            except RecordError as error:
                raise ServiceError(f"{topic}/{partition}/{entry.offset} is not a checkpoint: {error}") from None
            return record, entry.key or b""
        end = start
    return None, b""

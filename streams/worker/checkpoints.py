"""The checkpoints topic. A partition's last record is the checkpoint of the features partition with that number."""

from vqstream.schemas import wire
from vqstream.schemas.errors import RecordError, ServiceError
from vqstream.schemas.upkeep import Checkpoint

from ..kafka.reader import Reader


def last_checkpoint(reader: Reader, topic: str, partition: int) -> Checkpoint | None:
    extent = reader.extent(topic, partition)
    for entry in list(reader.read(topic, partition, max(extent.start, extent.stop - 1), extent.stop)):
        try:
            record = wire.decode(entry.value)
            if not isinstance(record, Checkpoint):
                raise RecordError(f"it is a {type(record).__name__}")
        except RecordError as error:
            raise ServiceError(f"{topic}/{partition}/{entry.offset} is not a checkpoint: {error}") from None
        return record
    return None

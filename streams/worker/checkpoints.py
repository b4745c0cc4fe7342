"""The topics of checkpoints. A partition's last record is the checkpoint of the input partition with that number."""

import logging

from vqstream.schemas import wire
from vqstream.schemas.errors import RecordError, ServiceError
from vqstream.schemas.upkeep import Checkpoint

from ..kafka.reader import Reader
from .stage import Clients

log = logging.getLogger(__name__)

_CHECKPOINT_BYTES = wire.MAX_CHECKPOINT_BYTES - 1000  # the broker's limit counts its own headers


def save_checkpoint(clients: Clients, topic: str, partition: int, checkpoint: Checkpoint) -> None:
    # Output first. A crash between the two only makes the next owner send it again.
    clients.flush()
    if len(value := wire.encode(checkpoint)) < _CHECKPOINT_BYTES:
        clients.send(topic, str(partition), value, partition)
        clients.flush()
    else:
        log.warning("partition %d holds too much for a checkpoint: a restart would go further back", partition)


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

"""Frames in, features out, at least once."""

import logging
import time

from vqstream.operators.rejoining import Fault
from vqstream.schemas.errors import RecordError

from ..frames.extracting import LogExtraction
from ..kafka.reader import Entry
from .checkpoints import last_checkpoint, save_checkpoint
from .stage import Clients, Stage

log = logging.getLogger(__name__)

_QUOTED_BYTES = 200
"""Of a record, in its dead letter: enough to tell what it is. Those who may read letters need not see pictures."""


class ExtractStage(Stage):
    queued_records = 16  # each is up to 1 MB

    def __init__(self, clients: Clients, partition: int) -> None:
        self._clients, self._partition = clients, partition
        self._topics = clients.config.kafka.topics
        self._log = clients.cluster.topic_id(self._topics.frames)
        saved = last_checkpoint(clients.reader, self._topics.frame_checkpoints, partition)
        saved = saved if saved and saved.log == self._log else None
        self._extraction = LogExtraction(clients.config.channels, partition, clients.frames, saved)
        self.next_offset = self.committed_offset = saved.next_offset if saved else 0
        self._committed_at = time.monotonic()

    def feed(self, entry: Entry) -> bool:
        self.next_offset = entry.offset + 1
        try:
            results = self._extraction.feed(entry, self._clients.decode(entry))
        except RecordError as error:
            results = [Fault(entry.offset, str(error))]
        for result in results:
            if isinstance(result, Fault):
                log.warning("%s/%d/%d: %s", self._topics.frames, entry.partition, *result)
                quoted = entry.value and entry.value[:_QUOTED_BYTES] if result.offset == entry.offset else None
                letter = entry._replace(offset=result.offset, value=quoted)
                self._clients.reject(self._topics.frames, letter, result.reason)
            else:
                self._clients.send(self._topics.features, result.channel, result)
        return True

    def skip_to(self, offset: int) -> None:
        """Each node's next frame tells the join how many it lost."""
        place = f"{self._topics.frames}/{self._partition}"
        log.error("retention removed records %d to %d of %s before they were used", self.next_offset, offset - 1, place)
        self.next_offset = offset

    def tend(self, now: float) -> None:
        if now - self._committed_at >= self._clients.config.worker.checkpoint_s:
            self.commit()

    def commit(self) -> None:
        if self.next_offset != self.committed_offset:
            checkpoint = self._extraction.checkpoint(self._log, self.next_offset)
            save_checkpoint(self._clients, self._topics.frame_checkpoints, self._partition, checkpoint)
        self.committed_offset, self._committed_at = self.next_offset, time.monotonic()

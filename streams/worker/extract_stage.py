"""Frames in, features out, at least once."""

import logging
import time
from dataclasses import replace

from vqstream.operators.extract.reassembly import ChunkFault
from vqstream.schemas.errors import RecordError

from ..kafka.reader import Entry
from ..pipeline.extraction import LogExtraction
from .stage import Clients, Stage, lost_to_retention

log = logging.getLogger(__name__)

_QUOTED_BYTES = 200
"""Of a record, in its dead letter: enough to tell what it is. Those who may read letters need not see pictures."""


class ExtractStage(Stage):
    topic_name = "frames"
    queued_records = 16  # each is up to 1 MB

    def __init__(self, clients: Clients, partition: int) -> None:
        super().__init__(clients, partition)
        saved = clients.checkpoints.load(self._topics.frame_checkpoints, partition)
        if saved and not self._resume(saved):
            self._rewind(0)  # its state still says which frames have been extracted
        with self._restoring(self._topics.frame_checkpoints):
            self._extraction = LogExtraction(clients.config.channels, partition, clients.frames, saved)
        self._committed_at = time.monotonic()

    def feed(self, entry: Entry) -> bool:
        self.next_offset = entry.offset + 1
        try:
            results = self._extraction.feed(entry, self._clients.decode(entry))
        except RecordError as error:
            results = [ChunkFault(entry.offset, str(error))]
        for result in results:
            if isinstance(result, ChunkFault):
                quoted = entry.value and entry.value[:_QUOTED_BYTES] if result.offset == entry.offset else None
                letter = entry._replace(offset=result.offset, value=quoted)
                self._clients.reject(self._topic, letter, result.reason)
            else:
                self._clients.send(self._topics.features, result.channel, result)
        return True

    def skip_to(self, offset: int) -> None:
        """Each node's next frame tells the join how many it lost."""
        log.error("%s", lost_to_retention(self._place, range(self.next_offset, offset)))
        self.next_offset = offset

    def on_timer(self, now: float) -> None:
        if now - self._committed_at >= self._clients.config.worker.checkpoint_s:
            self.commit()

    def commit(self) -> None:
        if self.next_offset != self.committed_offset:
            checkpoint = self._extraction.checkpoint(self.topic_id, self.next_offset)
            checkpoint = replace(checkpoint, topic_id=self.topic_id, bookmark=self.bookmark)
            self._clients.checkpoints.save(self._topics.frame_checkpoints, self._partition, checkpoint)
        self.committed_offset, self._committed_at = self.next_offset, time.monotonic()

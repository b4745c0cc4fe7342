"""Results in, Parquet out, exactly once."""

import logging
import time
from dataclasses import replace

from vqstream.schemas.errors import RecordError, ServiceError
from vqstream.schemas.results import ResultBatch, Row

from ..kafka.reader import Entry
from ..store.folder import Folder
from ..store.ledger import Ledger
from ..store.parquet import MAX_ROWS, parquet_files, row_count
from .stage import Clients, Stage

log = logging.getLogger(__name__)

_IDLE_S = 3
"""A live link has new rows each second, so this long without any means that its input has paused."""


class SinkStage(Stage):
    gather_s = 0.25

    def __init__(self, clients: Clients, partition: int) -> None:
        self._clients, self._partition = clients, partition
        self._topic = clients.config.kafka.topics.results
        self._ledger = Ledger(Folder(clients.config.results.path), partition)
        self._progress = self._ledger.progress
        if self._progress.results_log != (log_id := clients.cluster.topic_id(self._topic)):
            self._progress = replace(self._progress, results_log=log_id, next_offset=0)
        self.next_offset = self.committed_offset = self._progress.next_offset
        self._rows: list[Row] = []
        self._count = 0
        self._oldest_at = self._newest_at = 0.0

    def feed(self, entry: Entry) -> bool:
        self._move_to(entry.offset + 1)
        try:
            batch = self._clients.decode(entry)
            if not isinstance(batch, ResultBatch):
                raise RecordError(f"a {type(batch).__name__} does not belong on the results topic")
        except RecordError as error:
            log.warning("%s/%d/%d: %s", self._topic, entry.partition, entry.offset, error)
            self._clients.reject(self._topic, entry, str(error))
            return True
        # Every join sends a partition's results in order and without gaps, from a point already reached.
        if batch.log != self._progress.features_log or batch.position > self._progress.position:
            self._progress = replace(self._progress, features_log=batch.log, position=batch.position)
            self._rows += batch.rows
            self._count += sum(map(row_count, batch.rows))
            if self._count >= MAX_ROWS:
                self.commit()
        return True

    def skip_to(self, offset: int) -> None:
        channels = self._clients.channels_on(self._partition)
        self._rows += self._clients.gap_events(self._topic, self._partition, range(self.next_offset, offset), channels)
        self._move_to(offset)

    def tend(self, now: float) -> None:
        if now - self._oldest_at >= self._clients.config.results.flush_s or now - self._newest_at >= _IDLE_S:
            self.commit()

    def commit(self) -> None:
        if self.next_offset == self.committed_offset:
            return
        self._clients.flush()  # dead letters
        if not self._ledger.commit(replace(self._progress, next_offset=self.next_offset), parquet_files(self._rows)):
            raise ServiceError(f"another worker has written rows of {self._topic}/{self._partition}")
        self._rows, self._count, self.committed_offset = [], 0, self.next_offset

    def _move_to(self, offset: int) -> None:
        self._newest_at = time.monotonic()
        if self.next_offset == self.committed_offset:
            self._oldest_at = self._newest_at
        self.next_offset = offset

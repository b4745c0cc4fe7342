"""The sink role: results in, Parquet out, exactly once."""

import time
from dataclasses import replace

from vqstream.schemas.errors import RecordError, ServiceError
from vqstream.schemas.results import ResultBatch

from ..kafka.reader import Entry
from ..store.parquet import Files, RowBuffer
from .sink_ledgers import open_ledger
from .stage import Clients, Stage, lost_to_retention

_IDLE_S = 3
"""A live link has new rows each second, so this long without any means that its input has paused."""
_REREAD_MS = 600_000
"""How far back it looks for where a changed log parts from the old one. Results carry their workers' clocks."""


class SinkStage(Stage):
    topic_name = "results"
    gather_s = 0.5

    def __init__(self, clients: Clients, partition: int) -> None:
        super().__init__(clients, partition)
        self._ledger, self._progress = open_ledger(clients.config, partition, self.topic_id, clients.cluster.id)
        self.next_offset = self.committed_offset = self._progress.next_offset
        self.last_fed = self._progress.bookmark
        if not self.log_continues():
            self._rewind(_REREAD_MS)
        self._buffer = RowBuffer(self._commit_files)
        self._gap_reported = False
        self._oldest_at = self._newest_at = 0.0

    def feed(self, entry: Entry) -> bool:
        self._move_to(entry.offset + 1)
        try:
            batch = self._clients.decode(entry)
            if not isinstance(batch, ResultBatch):
                raise RecordError(f"a {type(batch).__name__} does not belong on the results topic")
        except RecordError as error:
            self._clients.reject(self._topic, entry, str(error))
            return True
        if self._progress.skips_results(batch) and not self._gap_reported:
            self._report_gap(f"{self._place} lacks results that the join sent: replay the features to recover them")
        self._gap_reported = False
        self._buffer.add(self._progress.admit(batch))
        return True

    def skip_to(self, offset: int) -> None:
        self._report_gap(lost_to_retention(self._place, range(self.next_offset, offset)))
        self._move_to(offset)

    def on_timer(self, now: float) -> None:
        if now - self._oldest_at >= self._clients.config.results.flush_s or now - self._newest_at >= _IDLE_S:
            self.commit()

    def commit(self) -> None:
        if self.next_offset != self.committed_offset:
            self._buffer.flush()

    def _commit_files(self, files: Files) -> None:
        self._clients.flush()  # dead letters
        progress = replace(self._progress, next_offset=self.next_offset, bookmark=self.bookmark)
        if not self._ledger.commit(progress, files):
            raise ServiceError(f"another worker has written rows of {self._place}")
        self.committed_offset = self.next_offset

    def _report_gap(self, details: str) -> None:
        self._buffer.rows += self._clients.gap_events(details, self._clients.channels_on(self._partition))
        self._gap_reported = True

    def _move_to(self, offset: int) -> None:
        self._newest_at = time.monotonic()
        if self.next_offset == self.committed_offset:
            self._oldest_at = self._newest_at
        self.next_offset = offset

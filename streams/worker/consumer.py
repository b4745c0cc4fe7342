"""A Faust consumer that hands over each fetch whole. Only this uses private parts of Faust and aiokafka.

Taking a record through Faust's streams costs more than joining it. Faust also fetches each record as it comes, and does
not pass on Kafka's `fetch.min.bytes`.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import faust
from faust.transport.consumer import RecordMap
from faust.transport.drivers.aiokafka import Consumer
from faust.types import TP

from ..kafka.reader import Entry

_FULL_BYTES = 1_000_000
"""A fetch of this size is of a backlog, and the next does not wait."""
_RECHECK_S, _ROUND_TRIP_S = 0.05, 0.01
_PREFETCH_BACKOFF_S = 2
"""Longer than any gathering. After it, aiokafka fetches the idle partitions alone, and the rest wait half a second."""
_COMMIT_S = 3
"""The group's offsets serve only to show its lag."""


def consume_in_batches(
    app: faust.App, gather_s: Callable[[], float], deliver: Callable[[list[Entry]], Awaitable[None]]
) -> None:
    """Records gather at the broker for `gather_s`, which may shrink meanwhile. None reaches the app's agents."""

    class BatchConsumer(Consumer):
        _gathering_since = _committed_at = 0.0
        _commit_task: asyncio.Task[None] | None = None
        _delivered: dict[TP, int] = {}  # noqa: RUF012  # the class has one instance

        async def _getmany(self, active_partitions: set[TP] | None, timeout: float) -> RecordMap:
            thread: Any = self._thread
            thread._ensure_consumer()._fetcher._prefetch_backoff = _PREFETCH_BACKOFF_S
            while (left_s := self._gathering_since + gather_s() - time.monotonic()) > 0:
                await asyncio.sleep(min(left_s, max(_RECHECK_S, left_s / 2)))
            entries = self._entries(await super()._getmany(active_partitions, timeout))
            if entries and not self._is_backlog(entries):
                # aiokafka fetched those as the wait began. What has gathered since comes in its next fetch.
                entries += self._entries(await super()._getmany(active_partitions, _ROUND_TRIP_S))
            now = time.monotonic()
            self._gathering_since = 0 if self._is_backlog(entries) else now
            if entries:
                await deliver(entries)
            if (
                self._delivered
                and now - self._committed_at >= _COMMIT_S
                and (not self._commit_task or self._commit_task.done())
            ):
                self._committed_at, offsets, self._delivered = now, self._delivered, {}
                self._commit_task = asyncio.create_task(self._commit_quietly(offsets))
            return {}

        def _entries(self, fetched: RecordMap) -> list[Entry]:
            self._delivered.update({place: records[-1].offset + 1 for place, records in fetched.items() if records})
            return [
                Entry(record.partition, record.offset, record.timestamp, record.key, record.value)
                for records in fetched.values()
                for record in records
            ]

        def _is_backlog(self, entries: list[Entry]) -> bool:
            size = sum(len(entry.value or b"") for entry in entries)
            return size >= _FULL_BYTES or len(entries) >= app.conf.broker_max_poll_records

        async def _commit_quietly(self, offsets: dict[TP, int]) -> None:
            """Faust's own commit crashes the app on any failure."""
            thread: Any = self._thread
            with suppress(Exception):
                await thread.call_thread(thread._ensure_consumer().commit, offsets)

    app.transport.Consumer = BatchConsumer  # type: ignore[misc]

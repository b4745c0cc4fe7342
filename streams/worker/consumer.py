"""A Faust consumer that hands over each fetch whole. This is the one place that uses Faust's private parts.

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
_COMMIT_S = 3
"""The group's offsets serve only to show its lag."""


def consume_in_batches(app: faust.App, interval_s: float, deliver: Callable[[list[Entry]], Awaitable[None]]) -> None:
    """Records gather at the broker for `interval_s`. None reaches the app's agents."""

    class BatchConsumer(Consumer):
        _due_at = _committed_at = 0.0
        _commit_task: asyncio.Task[None] | None = None
        _delivered: dict[TP, int] = {}  # noqa: RUF012  # the class has one instance

        async def _getmany(self, active_partitions: set[TP] | None, timeout: float) -> RecordMap:
            await asyncio.sleep(max(0, self._due_at - time.monotonic()))
            fetched = await super()._getmany(active_partitions, timeout)
            entries = [
                Entry(record.partition, record.offset, record.timestamp, record.key, record.value)
                for records in fetched.values()
                for record in records
            ]
            now, size = time.monotonic(), sum(len(entry.value or b"") for entry in entries)
            self._due_at = now + interval_s * (size < _FULL_BYTES and len(entries) < app.conf.broker_max_poll_records)
            if entries:
                await deliver(entries)
                self._delivered.update({place: records[-1].offset + 1 for place, records in fetched.items() if records})
            if (
                self._delivered
                and now - self._committed_at >= _COMMIT_S
                and (not self._commit_task or self._commit_task.done())
            ):
                self._committed_at, offsets, self._delivered = now, self._delivered, {}
                self._commit_task = asyncio.create_task(self._commit_quietly(offsets))
            return {}

        async def _commit_quietly(self, offsets: dict[TP, int]) -> None:
            """Faust's own commit crashes the app on any failure."""
            thread: Any = self._thread
            with suppress(Exception):
                await thread.call_thread(thread._ensure_consumer().commit, offsets)

    app.transport.Consumer = BatchConsumer  # type: ignore[misc]

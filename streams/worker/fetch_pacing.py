"""Lets records gather at the broker between fetches. This is the one place that uses Faust's private parts.

Faust fetches each record as it comes, and a fetch costs as much as scoring a third of a second. It does not pass on
Kafka's `fetch.min.bytes`.
"""

import asyncio
import time

import faust
from faust.transport.consumer import RecordMap
from faust.transport.drivers.aiokafka import Consumer
from faust.types import TP

_FULL_BYTES = 250_000
"""A fetch of this size is worth its cost, or is of a backlog."""


def pace_fetches(app: faust.App, interval_s: float) -> None:
    class PacedConsumer(Consumer):
        _due_at = 0.0

        async def _getmany(self, active_partitions: set[TP] | None, timeout: float) -> RecordMap:
            await asyncio.sleep(max(0, self._due_at - time.monotonic()))
            fetched = await super()._getmany(active_partitions, timeout)
            size = sum(len(record.value or b"") for records in fetched.values() for record in records)
            self._due_at = time.monotonic() + interval_s * (size < _FULL_BYTES)
            return fetched

    app.transport.Consumer = PacedConsumer  # type: ignore[misc]

"""Writes records in order, through outages, lost topics and refusals.

librdkafka's producer is of no further use once a record has failed. So each record is kept here until the broker has
it, and a new producer takes over the rest.
"""

import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count
from threading import Lock, Thread
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from vqstream.schemas.datum import Record
from vqstream.schemas.errors import ServiceError, VqstreamError
from vqstream.schemas.wire import MAX_RECORD_BYTES

from .cluster import Cluster, client_options
from .codec import RecordCodec
from .errors import ABOUT_RIGHTS, ABOUT_THE_RECORD
from .settings import KafkaSettings

log = logging.getLogger(__name__)

ANY_PARTITION = -1
STALL_S = 8
"""After this without a delivery, missing topics are made again. It leaves time for someone else to make them."""
_RETRY_S = 1
_IN_FLIGHT_BYTES, _IN_FLIGHT_RECORDS = 16_000_000, 50_000


class Outgoing(NamedTuple):
    topic: str
    key: str
    value: bytes
    partition: int = ANY_PARTITION


Refused = Callable[[Outgoing, str], Outgoing | None]
"""Is given a record that the broker will never take, and the reason. It may return another to send."""


class Publisher:
    def __init__(
        self,
        settings: KafkaSettings,
        *,
        buffer_mb: float = 64,
        prepare: Callable[[Cluster], None] = lambda cluster: None,
        on_refusal: Refused | None = None,
    ) -> None:
        """`prepare` makes the topics again. Without `on_refusal`, a refused record makes `flush` fail."""
        self._settings, self._prepare, self._on_refusal = settings, prepare, on_refusal
        self.codec = RecordCodec(settings)
        self._room = round(1e6 * buffer_mb)
        self._unsent: deque[Outgoing] = deque()
        self._in_flight: dict[int, Outgoing] = {}
        self._serials = count()
        self._bytes = self._in_flight_bytes = 0
        self._errors: list[KafkaError] = []
        """Of the current producer."""
        self._singly = 0
        """How many records go one at a time, to find which of a batch was refused."""
        self._retry_at = self._progress_at = 0.0
        self._topics_checked = False
        """Whether the topics were found in order since the last delivery."""
        self._denial: str | None = None
        self._refusal: str | None = None
        self._lock = Lock()
        self._watched = False
        self._producer = self._connect()

    def encode(self, topic: str, record: Record) -> bytes:
        return self.codec.encode(topic, record)

    def offer(self, topic: str, key: str, value: bytes, partition: int = ANY_PARTITION) -> bool:
        """Queue an encoded record. Returns False where the buffer is full."""
        with self._lock:
            self._poll()
            self._raise_denial()
            if self._bytes and self._bytes + len(value) > self._room:
                return False
            if not self._pending:
                self._progress_at = time.monotonic()
            self._queue(Outgoing(topic, key, value, partition))
            self._produce()
            if not self._watched:
                self._watched = True
                Thread(target=self._watch, name="vqstream-publisher", daemon=True).start()
        return True

    def send(self, topic: str, key: str, value: bytes, partition: int = ANY_PARTITION, *, timeout_s: float) -> None:
        """Queue an encoded record, waiting for room."""
        deadline = time.monotonic() + timeout_s
        while not self.offer(topic, key, value, partition):
            if time.monotonic() > deadline:
                raise ServiceError(f"Kafka at {self._settings.bootstrap} took no record for {timeout_s:g} s")
            self.drained(wait_s=0.05)

    def drained(self, wait_s: float = 0) -> bool:
        """Whether the broker has answered for every record so far."""
        with self._lock:
            self._poll(wait_s if self._pending else 0)
            return not self._pending

    def flush(self, timeout_s: float) -> None:
        """Returns once the broker holds every record."""
        deadline = time.monotonic() + timeout_s
        while not self.drained(wait_s=0.05):
            self._raise_denial()
            if time.monotonic() > deadline:
                broker = self._settings.bootstrap
                raise ServiceError(f"{self._pending} records did not reach Kafka at {broker} within {timeout_s:g} s")
            time.sleep(0.001)  # for the watchdog to take the lock
        if self._refusal:
            raise ServiceError(self._refusal)

    @property
    def _pending(self) -> int:
        return len(self._unsent) + len(self._in_flight)

    def _connect(self) -> Producer:
        options = client_options(
            self._settings,
            partitioner="murmur2_random",  # as Java and aiokafka hash keys
            enable_idempotence=True,
            enable_gapless_guarantee=True,
            # A broker takes a producer's first batch whatever its number, so a second could overtake a refused one.
            max_in_flight=1 if self._on_refusal else 5,
            message_timeout_ms=0,  # wait out an outage
            message_max_bytes=MAX_RECORD_BYTES,
            batch_size=500_000,
        )
        return Producer(options)

    def _queue(self, record: Outgoing) -> None:
        self._unsent.append(record)
        self._bytes += len(record.value)

    def _poll(self, wait_s: float = 0) -> None:
        self._serve_reports(wait_s)
        if self._errors:
            self._replace_producer()
        self._produce()

    def _serve_reports(self, wait_s: float) -> None:
        try:
            self._producer.poll(wait_s)
        except KafkaException as error:  # a fatal one
            self._errors.append(error.args[0])

    def _produce(self) -> None:
        while self._unsent and not self._errors and time.monotonic() >= self._retry_at:
            most = 1 if self._singly else _IN_FLIGHT_RECORDS
            if len(self._in_flight) >= most or self._in_flight_bytes >= _IN_FLIGHT_BYTES:
                return
            serial = next(self._serials)
            topic, key, value, partition = self._in_flight[serial] = self._unsent.popleft()
            self._in_flight_bytes += len(value)
            try:
                self._producer.produce(topic, value, key.encode(), partition, on_delivery=partial(self._report, serial))
            except KafkaException as error:
                self._errors.append(error.args[0])

    def _report(self, serial: int, error: KafkaError | None, message: Message) -> None:
        if error:
            self._errors.append(error)
        elif record := self._in_flight.pop(serial, None):
            self._in_flight_bytes -= len(record.value)
            self._settle(record)

    def _settle(self, record: Outgoing) -> None:
        self._bytes -= len(record.value)
        self._singly = max(0, self._singly - 1)
        self._progress_at, self._topics_checked = time.monotonic(), False

    def _replace_producer(self) -> None:
        with suppress(KafkaException):
            self._producer.purge()
        for _ in range(10):  # the fatal error comes before the reports that say what caused it
            self._serve_reports(0.01 * bool(len(self._producer)))
        errors, failed = self._errors, list(self._in_flight.values())
        self._producer, self._errors, self._in_flight, self._in_flight_bytes = self._connect(), [], {}, 0
        final = ABOUT_THE_RECORD | ({KafkaError._UNKNOWN_PARTITION} if self._topics_checked else set())
        refusal = next((error for error in errors if error.code() in final), None)
        if refusal and len(failed) == 1:
            self._refuse(failed.pop(), refusal.str())
        elif refusal:
            self._singly = len(failed)
        elif errors:
            self._retry_at = time.monotonic() + _RETRY_S
        self._unsent.extendleft(reversed(failed))
        if failed and (denial := next((error for error in errors if error.code() in ABOUT_RIGHTS), None)):
            self._denial = self._describe(failed[0], denial.str())

    def _refuse(self, record: Outgoing, cause: str) -> None:
        self._settle(record)
        log.error("%s", text := self._describe(record, cause))
        if self._on_refusal is None:
            self._refusal = text
        elif replacement := self._on_refusal(record, cause):
            self._queue(replacement)

    def _describe(self, record: Outgoing, cause: str) -> str:
        return f"Kafka at {self._settings.bootstrap} refused a record for {record.topic}: {cause}"

    def _raise_denial(self) -> None:
        denial, self._denial = self._denial, None
        if denial:
            raise ServiceError(denial)

    def _watch(self) -> None:
        """Keeps records moving while their writer is busy elsewhere, and mends what a stall may come of."""
        checked_at = 0.0
        while True:
            time.sleep(0.005 if self._singly else 0.25)
            with self._lock:
                self._poll()
                if not self._pending:
                    self._watched = False
                    return
                if time.monotonic() - max(self._progress_at, checked_at) < STALL_S:
                    continue
                if self._topics_checked:  # librdkafka ignores a restored cluster's older leader epochs
                    self._replace_producer()
            with suppress(VqstreamError):
                self._prepare(Cluster(self._settings))
                self._topics_checked = time.monotonic() - self._progress_at >= STALL_S
            checked_at = time.monotonic()

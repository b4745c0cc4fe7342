"""Writes records in order, and never one after a failed one."""

import time

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from vqstream.schemas.datum import Record
from vqstream.schemas.errors import ServiceError
from vqstream.schemas.wire import MAX_CHECKPOINT_BYTES

from .cluster import client_options, reason
from .codec import Codec
from .settings import KafkaSettings

ANY_PARTITION = -1


class Publisher:
    def __init__(self, settings: KafkaSettings, *, buffer_mb: float = 64) -> None:
        self._bootstrap = settings.bootstrap
        self.codec = Codec(settings)
        self._failure: str | None = None
        self._producer = Producer(
            client_options(
                settings,
                partitioner="murmur2_random",  # as Java and aiokafka hash keys
                enable_idempotence=True,
                enable_gapless_guarantee=True,
                message_timeout_ms=0,  # wait out an outage
                message_max_bytes=MAX_CHECKPOINT_BYTES,
                batch_size=500_000,
                queue_buffering_max_kbytes=round(1000 * buffer_mb),
            )
        )

    def encode(self, topic: str, record: Record) -> bytes:
        return self.codec.encode(topic, record)

    def offer(self, topic: str, key: str, value: bytes, partition: int = ANY_PARTITION) -> bool:
        """Queue an encoded record. Returns False where the buffer is full."""
        self._producer.poll(0)
        self._raise_failure()
        try:
            self._producer.produce(topic, value, key.encode(), partition, on_delivery=self._delivered)
        except BufferError:
            return False
        except KafkaException as error:
            raise ServiceError(f"cannot write to {topic} at {self._bootstrap}: {reason(error)}") from None
        return True

    def send(self, topic: str, key: str, value: bytes, partition: int = ANY_PARTITION, *, timeout_s: float) -> None:
        """Queue an encoded record, waiting for room."""
        deadline = time.monotonic() + timeout_s
        while not self.offer(topic, key, value, partition):
            if time.monotonic() > deadline:
                raise ServiceError(f"Kafka at {self._bootstrap} took no record for {timeout_s:g} s")
            self._producer.poll(0.05)

    def drained(self) -> bool:
        """Whether the broker has answered for every record so far."""
        self._producer.poll(0)
        return not len(self._producer)

    def flush(self, timeout_s: float) -> None:
        """Returns once the broker holds every record."""
        left = self._producer.flush(timeout_s)
        self._raise_failure()
        if left:
            raise ServiceError(f"{left} records did not reach Kafka at {self._bootstrap} within {timeout_s:g} s")

    def _delivered(self, error: KafkaError | None, message: Message) -> None:
        if error and not self._failure:
            self._failure = f"Kafka at {self._bootstrap} refused a record for {message.topic()}: {error.str()}"

    def _raise_failure(self) -> None:
        if self._failure:
            raise ServiceError(self._failure)

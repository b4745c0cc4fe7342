"""Kafka's error codes, sorted by what a client should do about them."""

import time
from collections.abc import Callable
from typing import TypeVar

from confluent_kafka import KafkaError, KafkaException

_T = TypeVar("_T")
_BACKOFF_S = 0.1

# The codes that Apache Kafka 4.1's own client calls retriable. librdkafka's flag is set only in transactions.
_RETRIABLE_AT_THE_BROKER = frozenset(
    (
        *(2, 3, 5, 6, 7, 9, 13, 14, 15, 16, 19, 20, 41, 51, 56, 70),
        *(71, 72, 74, 75, 78, 80, 83, 84, 88, 89, 100, 103, 106, 122, 123, 133),
    )
)
_RETRIABLE_IN_THE_CLIENT = frozenset(
    (
        *(KafkaError._TIMED_OUT, KafkaError._TIMED_OUT_QUEUE, KafkaError._TRANSPORT, KafkaError._ALL_BROKERS_DOWN),
        *(KafkaError._UNKNOWN_TOPIC, KafkaError._UNKNOWN_PARTITION, KafkaError._UNKNOWN_BROKER, KafkaError._NOENT),
    )
)

ABOUT_THE_RECORD = frozenset(
    (
        *(KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE, KafkaError.INVALID_RECORD),
        *(KafkaError.INVALID_TIMESTAMP, KafkaError.POLICY_VIOLATION),
    )
)
"""The broker will never take some record of the batch, but may take the others."""
ABOUT_RIGHTS = frozenset((KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.CLUSTER_AUTHORIZATION_FAILED))


def reason(error: Exception) -> str:
    cause = error.args[0] if error.args else error
    return cause.str() if isinstance(cause, KafkaError) else str(cause)


def is_retriable(error: KafkaError) -> bool:
    return error.retriable() or error.code() in _RETRIABLE_AT_THE_BROKER | _RETRIABLE_IN_THE_CLIENT


def retrying(request: Callable[[], _T], timeout_s: float) -> _T:
    """The answer to a request that is safe to repeat. After `timeout_s`, the last KafkaException is raised."""
    deadline = time.monotonic() + timeout_s
    while True:
        try:
            return request()
        except KafkaException as error:
            if not is_retriable(error.args[0]) or time.monotonic() >= deadline:
                raise
        time.sleep(_BACKOFF_S)

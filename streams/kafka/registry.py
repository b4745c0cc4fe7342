"""A Schema Registry with Confluent's API: schemas to ids, and back."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus

import avro.errors
import avro.schema
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError

from vqstream.schemas.catalogue import SchemaVersion
from vqstream.schemas.errors import RecordError, ServiceError

from .credentials import RegistrySettings


class Registry:
    def __init__(self, settings: RegistrySettings, timeout_s: float) -> None:
        self._url = settings.url
        patience = {"timeout": timeout_s, "max.retries": 2, "retries.wait.ms": 200}
        self._client = SchemaRegistryClient(settings.client_options() | patience)
        self._ids: dict[tuple[str, SchemaVersion], int] = {}
        self._fingerprints: dict[int, bytes] = {}

    def check(self) -> None:
        with self._asking("reach"):
            if not isinstance(self._client.get_subjects(), list):
                raise ValueError("its answer is not a list of subjects")

    def id_of(self, topic: str, schema: SchemaVersion) -> int:
        """Registers the schema only where it is absent, so an account that may only read works once it is there."""
        if (topic, schema) not in self._ids:
            # Confluent's TopicRecordNameStrategy, because a topic holds several types of record.
            subject, wanted = f"{topic}-vqstream.{schema.name}", Schema(schema.text, "AVRO")
            with self._asking(f"register {subject} with"):
                try:
                    found = self._client.lookup_schema(subject, wanted).schema_id
                except SchemaRegistryError as error:
                    if error.http_status_code != HTTPStatus.NOT_FOUND:
                        raise
                    found = self._client.register_schema(subject, wanted)
                if not isinstance(found, int) or not 0 < found < 2**31:
                    raise ValueError("its answer holds no id")
            self._ids[topic, schema], self._fingerprints[found] = found, schema.fingerprint
        return self._ids[topic, schema]

    def fingerprint_of(self, schema_id: int) -> bytes:
        if schema_id not in self._fingerprints:
            self._fingerprints[schema_id] = _fingerprint(self._text_of(schema_id), schema_id)
        return self._fingerprints[schema_id]

    def _text_of(self, schema_id: int) -> str:
        with self._asking(f"get schema {schema_id} from"):
            try:
                if not (text := self._client.get_schema(schema_id).schema_str):
                    raise ValueError("its answer holds no schema")
                return text
            except SchemaRegistryError as error:
                if error.http_status_code != HTTPStatus.NOT_FOUND:
                    raise
        self.check()  # a proxy with no registry behind it says "not found" too
        raise RecordError(f"unknown schema: the Schema Registry has no id {schema_id}")

    @contextmanager
    def _asking(self, action: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # the client lets through whatever its HTTP library and JSON parser raise
            raise ServiceError(f"cannot {action} the Schema Registry at {self._url}: {_cause(error)}") from None


def _cause(error: Exception) -> str:
    if not isinstance(error, SchemaRegistryError):
        return str(error)[:300] or type(error).__name__
    if error.http_status_code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        # Without the server's words, which might repeat the login.
        return f"HTTP {error.http_status_code}: check kafka.registry's username and password, and their rights"
    return f"HTTP {error.http_status_code}: {str(error.error_message)[:300]}"


def _fingerprint(text: str, schema_id: int) -> bytes:
    try:
        with warnings.catch_warnings(action="ignore"):  # about other people's logical types
            return avro.schema.parse(text).fingerprint()
    except (avro.errors.AvroException, AttributeError, RecursionError, TypeError, ValueError):
        raise RecordError(f"unknown schema: id {schema_id} in the Schema Registry is not one of vqstream's") from None

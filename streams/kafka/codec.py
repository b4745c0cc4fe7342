"""Records to and from the values of Kafka records, with a Schema Registry where one is configured."""

from vqstream.schemas import catalogue, wire
from vqstream.schemas.datum import Record

from .settings import KafkaSettings


class RecordCodec:
    """Raises RecordError for a bad record, and ServiceError where the registry fails, which says nothing of the record.

    The registry is asked once for each schema, when that is first needed.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self._registry = None
        if settings.registry:
            from .registry import Registry  # its client takes 0.2 s to import

            self._registry = Registry(settings.registry, settings.connect_timeout_s)

    def check(self) -> None:
        """Fail now, and not at the first record, where the registry does not answer."""
        if self._registry:
            self._registry.check()

    def encode(self, topic: str, record: Record) -> bytes:
        schema = catalogue.latest(type(record).__name__)
        return wire.encode(record, self._registry.id_of(topic, schema) if self._registry else None)

    def decode(self, value: bytes | None) -> Record:
        return wire.decode(self.portable(value))

    def portable(self, value: bytes | None) -> bytes | None:
        """The same record in single-object encoding, which `wire.decode` reads with no registry.

        A value that is not in Confluent's format comes back as it is.
        """
        if value is None or self._registry is None or (schema_id := wire.registry_id(value)) is None:
            return value
        return wire.with_fingerprint(value, self._registry.fingerprint_of(schema_id))

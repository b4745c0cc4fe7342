"""The `[kafka]` table."""

from contextlib import suppress
from typing import Any, NamedTuple

from pydantic import Field, field_validator

from vqstream.operators.settings import Name
from vqstream.schemas.errors import InputError

from .address import split_address
from .credentials import Located, RegistrySettings, SaslSettings, TlsSettings


class Topics(NamedTuple):
    features: str
    results: str
    checkpoints: str
    dead_letters: str
    frames: str
    frame_checkpoints: str
    alarms: str
    control: str


class KafkaSettings(Located):
    bootstrap: str
    topic_prefix: Name = "vq"
    partitions: int = Field(default=6, ge=1, le=10_000)
    """For the topics that vqstream creates."""
    replication: int | None = Field(default=None, ge=1)
    """None takes the broker's default."""
    connect_timeout_s: float = Field(default=5, gt=0)
    session_timeout_s: float = Field(default=10, ge=1, le=300)
    tls: TlsSettings | None = None
    sasl: SaslSettings | None = None
    registry: RegistrySettings | None = None

    @property
    def topics(self) -> Topics:
        return Topics(*(f"{self.topic_prefix}.{name.replace('_', '-')}" for name in Topics._fields))

    @property
    def servers(self) -> list[str]:
        return self.bootstrap.split(",")

    def group(self, role: str) -> str:
        return f"{self.topic_prefix}.{role}"

    def client_options(self) -> dict[str, Any]:
        """What every librdkafka client needs to connect. It may hold secrets."""
        return {
            "bootstrap.servers": self.bootstrap,
            "client.id": "vqstream",
            "reconnect.backoff.max.ms": 2000,
            "security.protocol": ("SASL_" if self.sasl else "") + ("SSL" if self.tls else "PLAINTEXT"),
            **(self.tls.client_options() if self.tls else {}),
            **(self.sasl.client_options() if self.sasl else {}),
        }

    @field_validator("bootstrap")
    @classmethod
    def _check_servers(cls, bootstrap: str) -> str:
        servers = [server.strip() for server in bootstrap.split(",")]
        with suppress(InputError):
            if all(port for _, port in map(split_address, servers)):
                return ",".join(servers)
        raise InputError("write HOST:PORT, with commas between several")

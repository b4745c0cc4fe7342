"""The `[kafka]` table."""

import re
from typing import Any, NamedTuple

from pydantic import Field, field_validator

from vqstream.operators.section import Section
from vqstream.operators.settings import Name
from vqstream.schemas.errors import InputError


class Topics(NamedTuple):
    features: str
    results: str
    checkpoints: str
    dead_letters: str


class KafkaSettings(Section):
    bootstrap: str
    topic_prefix: Name = "vq"
    partitions: int = Field(default=6, ge=1, le=10_000)
    """For the topics that vqstream creates."""
    replication: int | None = Field(default=None, ge=1)
    """None takes the broker's default."""
    connect_timeout_s: float = Field(default=5, gt=0)
    session_timeout_s: float = Field(default=10, ge=1, le=300)

    @property
    def topics(self) -> Topics:
        return Topics(*(f"{self.topic_prefix}.{name.replace('_', '-')}" for name in Topics._fields))

    @property
    def servers(self) -> list[str]:
        return self.bootstrap.split(",")

    def group(self, role: str) -> str:
        return f"{self.topic_prefix}.{role}"

    def client_options(self) -> dict[str, Any]:
        """What every librdkafka client needs to connect."""
        return {"bootstrap.servers": self.bootstrap, "client.id": "vqstream", "reconnect.backoff.max.ms": 2000}

    @field_validator("bootstrap")
    @classmethod
    def _check_servers(cls, bootstrap: str) -> str:
        servers = [server.strip() for server in bootstrap.split(",")]
        for server in servers:
            match = re.fullmatch(r"(?:[\w.-]+|\[[0-9A-Fa-f:.]+\]):(\d{1,5})", server, re.ASCII)
            if not match or not 0 < int(match[1]) < 65536:
                raise InputError("write HOST:PORT, with commas between several")
        return ",".join(servers)

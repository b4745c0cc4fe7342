"""Loads and validates `chain.toml`. The manual's configuration reference describes every key."""

import codecs
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator, model_validator

from vqstream.operators.settings import ChannelSettings, Name
from vqstream.schemas.errors import InputError
from vqstream.schemas.section import Section, unknown

from .kafka.address import split_address
from .kafka.settings import KafkaSettings
from .sheets.class_files import with_class_files
from .store.settings import ResultsSettings

MAX_BYTES = 16_000_000


class TapSettings(Section):
    buffer_mb: float = Field(default=64, ge=1, le=2000)
    outage_s: float = Field(default=60, gt=0)
    """How long a tap waits for the broker when it cannot go on without it."""


class WorkerSettings(Section):
    checkpoint_s: float = Field(default=10, gt=0)
    stall_s: float = Field(default=300, gt=0)
    """A worker that makes no progress for this long exits. It fails its health check after half of it."""
    max_channels: int = Field(default=1000, ge=1)
    """A worker leaves partitions past this many channels untouched, for more workers to take."""
    listen: str = "127.0.0.1:0"
    """For metrics and health checks. Port 0 takes any free one, so that workers can share a host."""

    @field_validator("listen")
    @classmethod
    def _check_address(cls, listen: str) -> str:
        split_address(listen)
        return listen


class Config(Section):
    kafka: KafkaSettings
    results: ResultsSettings = ResultsSettings()
    tap: TapSettings = TapSettings()
    worker: WorkerSettings = WorkerSettings()
    channels: dict[Name, ChannelSettings] = Field(min_length=1)

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*cls.model_fields, "defaults"]

    def channel(self, name: str) -> ChannelSettings:
        if name not in self.channels:
            raise unknown("channel", name, self.channels)
        return self.channels[name]

    @model_validator(mode="before")
    @classmethod
    def _apply_defaults(cls, table: Any) -> Any:
        """`[defaults]` holds the keys that all channels share."""
        if not isinstance(table, Mapping) or "defaults" not in table:
            return table
        table = dict(table)
        defaults = table.pop("defaults")
        if not isinstance(defaults, Mapping):
            raise InputError("defaults must be a table")
        if isinstance(channels := table.get("channels"), Mapping):
            table["channels"] = {name: overlay(defaults, channel) for name, channel in channels.items()}
        return table


def overlay(base: Any, over: Any) -> Any:
    """`over`, with the keys that only `base` has, at every depth."""
    if isinstance(base, Mapping) and isinstance(over, Mapping):
        return {**base, **{key: overlay(base.get(key), value) for key, value in over.items()}}
    return over


def with_keys(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`table`, with changes whose keys may be dotted, as in `j240.block`."""
    for key, value in changes.items():
        for part in reversed(key.split(".")):
            value = {part: value}
        table = overlay(table, value)
    return dict(table)


def load_config(path: str | os.PathLike[str]) -> Config:
    """Read and validate a configuration. Relative paths are taken from the file's folder."""
    file = Path(path)
    try:
        config = Config.read(with_class_files(tomllib.loads(_read_text(file)), file.parent))
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{file}: {error}") from None
    kafka, results = config.kafka.relative_to(file.parent), config.results.relative_to(file.parent)
    return config.model_copy(update={"kafka": kafka, "results": results})


def _read_text(file: Path) -> str:
    """TOML is UTF-8, but Windows tools add a byte-order mark or save UTF-16."""
    with file.open("rb") as stream:
        data = stream.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES // 1_000_000} MB")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is neither UTF-8 nor UTF-16: save the file as UTF-8") from None

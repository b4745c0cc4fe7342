"""Every version of every Avro schema: the files `avro/<Name>.v<N>.avsc`.

A released file never changes. A new version is a new file, which must be able to read all earlier ones.
"""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import avro.schema
import fastavro
from fastavro.types import Schema


@dataclass(frozen=True, eq=False)
class SchemaVersion:
    name: str
    version: int
    text: str
    fingerprint: bytes
    """CRC-64-AVRO of the canonical form, little-endian."""
    parsed: Schema


@cache
def versions() -> tuple[SchemaVersion, ...]:
    """By name, oldest first."""
    found = []
    for file in files(f"{__package__}.avro").iterdir():
        if file.name.endswith(".avsc"):
            name, version = file.name.removesuffix(".avsc").split(".v")
            text = file.read_text(encoding="utf-8")
            fingerprint = avro.schema.parse(text).fingerprint()
            found.append(SchemaVersion(name, int(version), text, fingerprint, fastavro.parse_schema(json.loads(text))))
    return tuple(sorted(found, key=lambda schema: (schema.name, schema.version)))


@cache
def latest(name: str) -> SchemaVersion:
    return [schema for schema in versions() if schema.name == name][-1]


@cache
def appended_defaults(schema: SchemaVersion) -> dict[str, Any] | None:
    """Of the plain fields that later versions have put at its end. None where they have changed anything else."""
    old, new = (json.loads(each.text)["fields"] for each in (schema, latest(schema.name)))
    defaults = {field["name"]: field["default"] for field in new[len(old) :]}
    scalars = not any(isinstance(value, list | dict) for value in defaults.values())  # records will share them
    return defaults if scalars and new[: len(old)] == old else None


@cache
def by_fingerprint() -> dict[bytes, SchemaVersion]:
    return {schema.fingerprint: schema for schema in versions()}

"""Operator state as a checkpoint stores it: JSON that names its version.

`checkpoint/<name>.v<N>.json` states each version as a JSON Schema. A released file never changes: another key means
another version, and an upgrade from the one before.
"""

import json
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from .errors import RecordError

State = TypeVar("State")
Upgrade = Callable[[Any], None]
"""Changes one version's JSON, in place, into the next version's."""


def rename_keys(stored: dict[str, Any], **new_names: str) -> None:
    stored.update({new: stored.pop(old) for old, new in new_names.items()})


class StateCodec(Generic[State]):
    def __init__(self, name: str, kind: type[State], *upgrades: Upgrade) -> None:
        """The first upgrade is from version 1."""
        self.name, self.version, self._upgrades = name, 1 + len(upgrades), upgrades
        envelope: Any = tuple[kind]  # type: ignore[valid-type]  # a dataclass itself takes no config
        self._adapter = TypeAdapter(envelope, config=ConfigDict(ser_json_inf_nan="strings"))

    def dump(self, state: State) -> str:
        return f'{{"version":{self.version},"state":{self._adapter.dump_json((state,))[1:-1].decode()}}}'

    def load(self, text: str) -> State:
        """Raises RecordError for an unknown version, and for any key that is missing or unknown."""
        version, stored = self._open(text)
        try:
            for upgrade in self._upgrades[version - 1 :]:
                upgrade(stored)
            state: State = self._adapter.validate_json(json.dumps([stored]))[0]
        except ValidationError as error:
            fault = error.errors()[0]
            raise self._faulty(version, f"{'.'.join(map(str, fault['loc'][1:]))}: {fault['msg']}") from None
        except (AttributeError, LookupError, TypeError) as error:
            raise self._faulty(version, repr(error)) from None
        for difference in _differing_keys(stored, json.loads(self.dump(state))["state"]):
            raise self._faulty(version, difference)
        return state

    def json_schema(self) -> dict[str, Any]:
        """Of the current version. It names no class, so that it changes only when the format does."""
        schema = self._adapter.json_schema(mode="serialization")
        inlined: dict[str, Any] = _inlined(schema["prefixItems"][0], schema.get("$defs", {}))
        return inlined

    def _open(self, text: str) -> tuple[int, Any]:
        try:
            stored = json.loads(text)
        except ValueError:
            raise RecordError(f"the {self.name} state is not JSON") from None
        if not isinstance(stored, dict) or not isinstance(version := stored.get("version"), int):
            return 1, stored  # which had no envelope
        if not 1 <= version <= self.version:
            raise RecordError(
                f"the {self.name} state has version {version}, and this release reads 1 to {self.version}: "
                "upgrade this worker"
            )
        return version, stored.get("state")

    def _faulty(self, version: int, cause: str) -> RecordError:
        return RecordError(f"the {self.name} state does not fit version {version} of its schema: {cause}")


def _differing_keys(stored: Any, loaded: Any, path: str = "") -> Iterator[str]:
    """Pydantic would drop a key that it does not know, and fill in one that it misses."""
    if isinstance(stored, dict) and isinstance(loaded, dict):
        yield from (f"{path}{key} is unknown" for key in stored if key not in loaded)
        yield from (f"{path}{key} is missing" for key in loaded if key not in stored)
        for key in stored.keys() & loaded.keys():
            yield from _differing_keys(stored[key], loaded[key], f"{path}{key}.")
    elif isinstance(stored, list) and isinstance(loaded, list):
        for at, pair in enumerate(zip(stored, loaded, strict=False)):
            yield from _differing_keys(*pair, f"{path}{at}.")


def _inlined(schema: Any, definitions: dict[str, Any]) -> Any:
    if isinstance(schema, list):
        return [_inlined(each, definitions) for each in schema]
    if not isinstance(schema, dict):
        return schema
    if "$ref" in schema:
        return _inlined(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    if properties := schema.get("properties"):
        inlined = {name: _inlined(each, definitions) for name, each in properties.items()}
        return {"type": "object", "properties": inlined, "required": list(properties), "additionalProperties": False}
    annotations = ("title", "description", "default")
    return {key: _inlined(value, definitions) for key, value in schema.items() if key not in annotations}

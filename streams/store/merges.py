"""Tells a reader which files the last merge of `compact` has replaced but not yet deleted."""

from posixpath import dirname
from typing import NamedTuple

from pydantic import BaseModel, ValidationError

from vqstream.schemas.errors import ServiceError

from .folder import Folder
from .ledger import HOME

LEDGER = "compact"


class _Entry(BaseModel):
    files: dict[str, str] = {}
    replaced: frozenset[str] = frozenset()


class LastMerge(NamedTuple):
    """No earlier one can be unfinished, since a merge is committed only once the one before it is finished."""

    merged: frozenset[str] = frozenset()
    """Its file, once that is in the table."""
    superseded: frozenset[str] = frozenset()
    """Its sources that are still beside that file. A reader must skip them."""


def last_merge(folder: Folder) -> LastMerge:
    """Changes nothing, so it needs only the right to read."""
    while name := max((name for name in folder.names(f"{HOME}/{LEDGER}") if name.endswith(".json")), default=None):
        if (data := folder.read(name)) is None:
            continue  # a later entry has taken its place
        try:
            entry = _Entry.model_validate_json(data)
        except ValidationError:
            raise ServiceError(f"{folder}/{name} is damaged: restore it from a backup") from None
        present = frozenset(file for merged in entry.files.values() for file in folder.names(dirname(merged)))
        merged = present & set(entry.files.values())
        return LastMerge(merged, present & entry.replaced) if merged else LastMerge()
    return LastMerge()

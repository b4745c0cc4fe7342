"""Adds files to the tables exactly once, whoever crashes or wakes.

Each partition of the results topic has numbered entries in `_ledger/<partition>/`. A writer stages its files there,
then creates the next entry: that is the commit, and only one writer can make it. Whoever next reads the entry moves the
staged files into the tables, if the writer did not live to.
"""

import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from pydantic import TypeAdapter, ValidationError

from vqstream.schemas.errors import ServiceError
from vqstream.schemas.results import Position

from .folder import Folder

_BEFORE_ALL = Position(-1, 0)


@dataclass(frozen=True)
class Progress:
    """What the tables hold of one partition."""

    results_log: str = ""
    next_offset: int = 0
    features_log: str = ""
    position: Position = _BEFORE_ALL
    """Of the last result that was stored."""
    files: dict[str, str] = field(default_factory=dict)
    """The last commit's staged files, and their names in the tables."""


_PROGRESS = TypeAdapter(Progress)
_DIGITS = 12


class Ledger:
    def __init__(self, folder: Folder, partition: int) -> None:
        self._folder, self._home = folder, f"_ledger/{partition}"
        self._number, self.progress = self._latest()
        self._complete()

    def commit(self, progress: Progress, files: Iterable[tuple[str, bytes]]) -> bool:
        """Add files, and record the progress that they stand for.

        Returns False where another writer has committed since this ledger was opened: open it again to see how far.
        """
        number = self._number + 1
        staged: dict[str, str] = {}
        try:
            for name, data in files:
                draft = f"{self._home}/{number:0{_DIGITS}}.{uuid.uuid4().hex}.tmp"
                self._folder.write(draft, data)
                staged[draft] = name
        except ServiceError:
            self._discard(staged)  # on a full disk, each new try would otherwise leave more behind
            raise
        progress = replace(progress, files=staged)
        # Old entries are removed, so a writer that slept through two commits can create its number again.
        # A later entry shows that. If instead that entry followed this one, the staged files have been moved.
        if not self._folder.create(self._entry(number), _PROGRESS.dump_json(progress)) or self._latest()[0] > number:
            self._discard(staged)
            return False
        self._number, self.progress = number, progress
        self._complete()
        return True

    def _entry(self, number: int) -> str:
        return f"{self._home}/{number:0{_DIGITS}}.json"

    def _latest(self) -> tuple[int, Progress]:
        while entries := [name for name in self._folder.names(self._home) if name.endswith(".json")]:
            if (data := self._folder.read(entries[-1])) is not None:
                try:
                    return int(entries[-1].removesuffix(".json")[-_DIGITS:]), _PROGRESS.validate_json(data)
                except (ValidationError, ValueError):
                    raise ServiceError(f"{self._folder}/{entries[-1]} is damaged: restore it from a backup") from None
        return 0, Progress()

    def _complete(self) -> None:
        """Move the current entry's files into the tables, and clear away all that came before it."""
        for draft, name in self.progress.files.items():
            self._folder.move(draft, name)
        current, following = self._entry(self._number), self._entry(self._number + 1).removesuffix(".json")
        self._discard(name for name in self._folder.names(self._home) if name < following and name != current)

    def _discard(self, names: Iterable[str]) -> None:
        for name in names:
            self._folder.delete(name)

"""Adds files to the tables exactly once, whoever crashes or wakes.

Each partition of a results topic has numbered entries in `_ledger/<partition>/`. A writer stages its files there,
then creates the next entry: that is the commit, and only one writer can make it. Whoever next reads the entry moves the
staged files into the tables, if the writer did not live to. `compact` and `replay` keep ledgers of their own.
"""

import re
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from pydantic import TypeAdapter, ValidationError

from vqstream.schemas.checkpoints import Bookmark
from vqstream.schemas.errors import ServiceError

from .folder import Folder
from .watermarks import Watermarks


@dataclass
class Progress(Watermarks):
    """What the tables hold of one partition."""

    topic: str = ""
    """The results topic. Release 0.1 did not name it."""
    results_log: str = ""
    """That topic's id."""
    next_offset: int = 0
    bookmark: Bookmark | None = None
    records: int = 0
    """For a replay: how many records led to its rows."""
    files: dict[str, str] = field(default_factory=dict)
    """The last commit's staged files, and their names in the tables."""
    replaced: tuple[str, ...] = ()
    """Where the last commit merged files into one: those files."""


_PROGRESS = TypeAdapter(Progress)
_DIGITS = 12
HOME = "_ledger"
_ENTRY = re.compile(rf"/\d{{{_DIGITS}}}\.json$")


class Ledger:
    def __init__(self, folder: Folder, name: int | str) -> None:
        self._folder, self._home = folder, f"{HOME}/{name}"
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
        entry = self._entry(number)
        if not self._folder.create(entry, _PROGRESS.dump_json(progress)) or self._last_entry() != entry:
            self._discard(staged)
            return False
        self._number, self.progress = number, progress
        self._complete()
        return True

    def _entry(self, number: int) -> str:
        return f"{self._home}/{number:0{_DIGITS}}.json"

    def _last_entry(self) -> str | None:
        return max(filter(_ENTRY.search, self._folder.names(self._home)), default=None)

    def _latest(self) -> tuple[int, Progress]:
        while entry := self._last_entry():
            # Looking again shows that what was read is not a sleeper's entry, made since under the same number.
            if (progress := _read(self._folder, entry)) and entry == self._last_entry():
                return int(entry.removesuffix(".json")[-_DIGITS:]), progress
        return 0, Progress()

    def _complete(self) -> None:
        """Move the current entry's files into the tables, and clear away all that came before it."""
        for draft, name in self.progress.files.items():
            if self.progress.replaced:
                self._folder.replace(draft, name, self.progress.replaced)
            else:
                self._folder.move(draft, name)
        current, following = self._entry(self._number), self._entry(self._number + 1).removesuffix(".json")
        self._discard(name for name in self._folder.names(self._home) if name < following and name != current)

    def _discard(self, names: Iterable[str]) -> None:
        for name in names:
            self._folder.delete(name)


def files_on_the_move(folder: Folder) -> Iterator[str]:
    """The tables' files that still have a staged copy. If one were deleted, its ledger would bring it back."""
    for home in folder.names(HOME):
        names = folder.names(home)
        if any(name.endswith(".tmp") for name in names):
            for entry in names:
                if _ENTRY.search(entry) and (progress := _read(folder, entry)):
                    yield from (name for draft, name in progress.files.items() if draft in names)


def _read(folder: Folder, entry: str) -> Progress | None:
    data = folder.read(entry)
    try:
        return None if data is None else _PROGRESS.validate_json(data)
    except ValidationError:
        raise ServiceError(f"{folder}/{entry} is damaged: restore it from a backup") from None

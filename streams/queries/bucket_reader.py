"""An fsspec file system through which DuckDB reads tables in S3, without downloading its S3 extension."""

import errno
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from io import BytesIO
from typing import Any

from fsspec import AbstractFileSystem

from ..store.folder import Folder

HOME = "bucket://results"


class BucketReader(AbstractFileSystem):  # type: ignore[misc]
    protocol = "bucket"
    cachable = False

    def __init__(self, folder: Folder) -> None:
        super().__init__()
        self._folder = folder
        self._sizes: dict[str, int] = {}

    def glob(self, path: str, **options: Any) -> list[str]:
        """For `<folder>/*/<pattern>`."""
        day, pattern = _name(path).split("/*/")
        found = {
            name: size
            for place in self._folder.names(day)
            for name, size in self._folder.sizes(place).items()
            if fnmatchcase(name, pattern)
        }
        self._sizes |= found
        return [f"{HOME}/{name}" for name in found]

    def size(self, path: str) -> int:
        return self._sizes[_name(path)]

    def modified(self, path: str) -> datetime:
        """A file never changes."""
        return datetime.fromtimestamp(0, UTC)

    def open(self, path: str, mode: str = "rb", **options: Any) -> BytesIO:
        if (data := self._folder.read(_name(path))) is None:
            raise FileNotFoundError(errno.ENOENT, "the file has gone", path)
        return BytesIO(data)


def _name(path: str) -> str:
    return path.removeprefix(f"{HOME}/")

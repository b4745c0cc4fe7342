"""The few file operations on which the store's guarantees rest, on a disk or in an S3 bucket."""

import os
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from vqstream.schemas.errors import ServiceError

from .bucket import Bucket, is_url
from .disk import Disk


class Folder:
    """Names are relative, with '/' between their parts. Every change is durable on return, or raises ServiceError."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        text = os.fspath(path)
        self._medium = Bucket(text) if is_url(text) else Disk(Path(text))

    def __str__(self) -> str:
        return str(self._medium)

    @property
    def address(self) -> str:
        """The same however the path was spelt, with '/' at its end."""
        return self._medium.address

    def check_writable(self) -> None:
        name = f".probe-{uuid.uuid4().hex}"
        self.create(name, b"first")
        overwritten = self.create(name, b"second")
        self.delete(name)
        if overwritten:
            raise ServiceError(f"cannot use {self}: the server ignores If-None-Match, so rows could be written twice")

    def write(self, name: str, data: bytes) -> None:
        """Others may see the file before it is whole."""
        with self._failing("write to"):
            self._medium.write(name, data)

    def create(self, name: str, data: bytes) -> bool:
        """Write a file that appears whole, unless the name is taken. Returns False where another's data took it.

        A writer that is killed may leave a file whose name starts with `name` and ends with `.tmp`.
        """
        with self._failing("write to"):
            return self._medium.create(name, data)

    def move(self, name: str, new_name: str) -> None:
        """Does nothing where `name` is gone, since someone else may have moved it.

        The new file appears whole. In a bucket, a mover that is killed may leave both.
        """
        with self._failing("write to"):
            self._medium.move(name, new_name)

    def replace(self, name: str, new_name: str, old: Collection[str]) -> None:
        """Move a file, and delete the `old` ones beside its new place: in one step, where the storage has one.

        Calling it again finishes a call that was cut short.
        """
        with self._failing("write to"):
            self._medium.replace(name, new_name, old)

    def read(self, name: str) -> bytes | None:
        with self._failing("read"):
            return self._medium.read(name)

    def names(self, folder: str = "") -> list[str]:
        """The files and folders that a folder holds directly, sorted."""
        return list(self.sizes(folder))

    def sizes(self, folder: str) -> dict[str, int]:
        """The bytes in each of `names`. A folder has none."""
        prefix = f"{folder}/" if folder else ""
        with self._failing("read"):
            return {prefix + name: size for name, size in sorted(self._medium.sizes(prefix))}

    def delete(self, name: str) -> None:
        with self._failing("write to"):
            self._medium.delete(name)

    @contextmanager
    def _failing(self, action: str) -> Iterator[None]:
        try:
            yield
        except FileExistsError as error:
            raise ServiceError(f"cannot {action} {self}: {error.filename} is a file, not a folder") from None
        except OSError as error:
            raise ServiceError(f"cannot {action} {self}: {error.strerror or error}") from None

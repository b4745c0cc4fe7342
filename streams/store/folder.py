"""The few file operations on which the store's guarantees rest."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from vqstream.schemas.errors import ServiceError


class Folder:
    """Names are relative, with '/' between their parts. Every change is durable on return, or raises ServiceError."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._root = Path(path)

    def __str__(self) -> str:
        return str(self._root)

    def check_writable(self) -> None:
        name = f".probe-{uuid.uuid4().hex}"
        self.write(name, b"probe")
        self.delete(name)

    def write(self, name: str, data: bytes) -> None:
        """Others may see the file before it is whole."""
        with self._failing("write to"):
            file = self._place(name)
            try:
                with file.open("wb") as stream:
                    stream.write(data)
                    stream.flush()
                    os.fsync(stream.fileno())
            except OSError:
                file.unlink(missing_ok=True)
                raise
            _sync(file.parent)

    def create(self, name: str, data: bytes) -> bool:
        """Write a file that appears whole, unless the name is taken. Of several that try, exactly one gets True."""
        draft = f"{name}.{uuid.uuid4().hex}.tmp"
        self.write(draft, data)
        with self._failing("write to"):
            try:
                os.link(self._root / draft, self._root / name)
            except (FileExistsError, FileNotFoundError):  # the second: a winner has tidied up
                return False
            finally:
                (self._root / draft).unlink(missing_ok=True)
            _sync((self._root / name).parent)
        return True

    def move(self, name: str, new_name: str) -> None:
        """Does nothing where `name` is gone, since someone else may have moved it."""
        with self._failing("write to"):
            if (self._root / name).exists():
                target = self._place(new_name)
                with suppress(FileNotFoundError):
                    (self._root / name).rename(target)
                _sync(target.parent)

    def read(self, name: str) -> bytes | None:
        with self._failing("read"), suppress(FileNotFoundError):
            return (self._root / name).read_bytes()
        return None

    def names(self, folder: str) -> list[str]:
        """What a folder holds directly, sorted."""
        with self._failing("read"), suppress(FileNotFoundError):
            return sorted(f"{folder}/{file.name}" for file in (self._root / folder).iterdir())
        return []

    def delete(self, name: str) -> None:
        with self._failing("write to"):
            (self._root / name).unlink(missing_ok=True)

    def _place(self, name: str) -> Path:
        file = self._root / name
        for folder in reversed([folder for folder in file.parents if not folder.is_dir()]):
            folder.mkdir(exist_ok=True)
            _sync(folder.parent)
        return file

    @contextmanager
    def _failing(self, action: str) -> Iterator[None]:
        try:
            yield
        except FileExistsError as error:
            raise ServiceError(f"cannot {action} {self}: {error.filename} is a file, not a folder") from None
        except OSError as error:
            raise ServiceError(f"cannot {action} {self}: {error.strerror}") from None


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

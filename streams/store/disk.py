"""`Folder` on a POSIX file system. Failures are OSErrors."""

import ctypes
import errno
import fcntl
import logging
import os
import shutil
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from . import nfs

log = logging.getLogger(__name__)

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2  # from Linux's fcntl.h and fs.h


class Disk:
    def __init__(self, root: Path) -> None:
        self._root = root

    def __str__(self) -> str:
        return str(self._root)

    @property
    def address(self) -> str:
        return os.path.realpath(self._root).rstrip("/") + "/"

    def write(self, name: str, data: bytes) -> None:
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
        draft = f"{name}.{uuid.uuid4().hex}.tmp"
        self.write(draft, data)
        try:
            os.link(self._root / draft, self._root / name)
        except (FileExistsError, FileNotFoundError):  # the second: the draft was tidied up after a commit
            # NFS repeats a request whose answer was lost, so the writer that came first may be this one.
            if self.read(name) != data:
                return False
        finally:
            self.delete(draft)
        _sync((self._root / name).parent)
        return True

    def move(self, name: str, new_name: str) -> None:
        if (self._root / name).exists():
            with self._locked(fcntl.LOCK_SH):
                self._rename(name, new_name)

    def replace(self, name: str, new_name: str, old: Collection[str]) -> None:
        """Builds a twin of the folder as it should be, out of hard links, and exchanges the two."""
        draft, target = self._root / name, self._root / new_name
        twin, old_names = self._root / f".twin-{draft.name}", {Path(file).name for file in old}
        with self._locked(fcntl.LOCK_EX):  # or a file could be moved into the folder that is about to go
            if draft.exists() and not target.exists():
                try:
                    _build_twin(target.parent, twin, old_names)
                    nfs.link(draft, twin / target.name)
                    _sync(twin)
                    _exchange(twin, target.parent.resolve())
                except OSError as error:
                    log.warning("%s: replacing files in two steps, since one failed: %s", target.parent, error.strerror)
                    self._rename(name, new_name)
            if target.exists():
                _sync(target.parent.parent)
                for file in old:
                    self.delete(file)
                for stray in {file.name for file in twin.glob("*")} - old_names:  # from a writer that takes no lock
                    if not target.with_name(stray).exists():
                        nfs.rename(twin / stray, target.with_name(stray))
                _sync(target.parent)
            nfs.remove_tree(twin)
            self.delete(name)

    def read(self, name: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return (self._root / name).read_bytes()
        return None

    def sizes(self, prefix: str) -> Iterator[tuple[str, int]]:
        with suppress(FileNotFoundError, NotADirectoryError):
            for file in (self._root / prefix).iterdir():
                size = 0
                with suppress(FileNotFoundError):  # still listed: the ledger must not take its folder for empty
                    size = 0 if file.is_dir() else file.stat().st_size
                yield file.name, size

    def delete(self, name: str) -> None:
        (self._root / name).unlink(missing_ok=True)

    def _rename(self, name: str, new_name: str) -> None:
        target = self._place(new_name)
        with suppress(FileNotFoundError):
            (self._root / name).rename(target)
        _sync(target.parent)

    def _place(self, name: str) -> Path:
        file = self._root / name
        for folder in reversed([folder for folder in file.parents if not folder.is_dir()]):
            folder.mkdir(exist_ok=True)
            _sync(folder.parent)
        return file

    @contextmanager
    def _locked(self, how: int) -> Iterator[None]:
        """The kernel lets go of the lock when its holder dies."""
        with _opened(self._root) as descriptor:
            with suppress(OSError):  # some network file systems lock no folders, but they exchange none either
                fcntl.flock(descriptor, how)
            yield


def _build_twin(folder: Path, twin: Path, without: Collection[str]) -> None:
    nfs.remove_tree(twin)
    twin.mkdir(exist_ok=True)
    # The sink must still be able to write there, whoever runs this.
    status = folder.stat()
    os.chown(twin, status.st_uid, status.st_gid)
    shutil.copystat(folder, twin)
    for file in folder.iterdir():
        if file.name not in without:
            nfs.link(file, twin / file.name)


def _exchange(one: Path, other: Path) -> None:
    """Swap two names atomically. See renameat2(2), which Python does not wrap."""
    renameat2 = getattr(ctypes.CDLL(None, use_errno=True), "renameat2", None)
    if renameat2 is None or renameat2(_AT_FDCWD, bytes(one), _AT_FDCWD, bytes(other), _RENAME_EXCHANGE):
        number = ctypes.get_errno() if renameat2 else errno.ENOSYS
        raise OSError(number, os.strerror(number))


def _sync(folder: Path) -> None:
    with _opened(folder) as descriptor:
        os.fsync(descriptor)


@contextmanager
def _opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)

"""Spools decoded pictures, in memory and then on disk, where no topic holds them."""

import pickle
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock

from vqstream.schemas.errors import ServiceError
from vqstream.schemas.picture import Picture

from ..video.picture.planes import size_bytes

MEMORY_BYTES = 500_000_000
"""6 s of 1080p25. A search for alignment, or for a shift, can hold 30 s."""


class PictureSpool:
    """One node's pictures, by their index in the run. Past a bound, they wait in temporary files."""

    def __init__(self, memory_bytes: int = MEMORY_BYTES) -> None:
        self._free_bytes = memory_bytes
        self._held: dict[int, Picture | Path] = {}
        self._folder: TemporaryDirectory[str] | None = None
        self._lock = Lock()

    def put(self, index: int, picture: Picture) -> None:
        """Replaces the picture of an earlier run with that index."""
        self.release([index])
        with self._lock:
            fits = size_bytes(picture) <= self._free_bytes
            self._free_bytes -= fits * size_bytes(picture)
        self._held[index] = picture if fits else self._spill(index, picture)

    def get(self, index: int) -> Picture:
        held = self._held[index]
        # Only this object has written to the folder, and only its owner can.
        picture: Picture = pickle.loads(held.read_bytes()) if isinstance(held, Path) else held
        return picture

    def release(self, indices: Iterable[int]) -> None:
        for held in (self._held.pop(index, None) for index in indices):
            if isinstance(held, Path):
                held.unlink()
            elif held:
                with self._lock:
                    self._free_bytes += size_bytes(held)

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()

    def _spill(self, index: int, picture: Picture) -> Path:
        try:
            self._folder = self._folder or TemporaryDirectory(prefix="vqstream-")
            file = Path(self._folder.name, str(index))
            file.write_bytes(pickle.dumps(picture, protocol=5))
        except OSError as error:
            raise ServiceError(f"cannot keep pictures in a temporary folder: {error.strerror}: set TMPDIR") from None
        return file

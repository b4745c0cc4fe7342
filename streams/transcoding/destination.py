"""The output file or pipe. A file is renamed into place once whole, so a failure leaves an earlier one as it was."""

import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from vqstream.schemas.errors import InputError

from ..store import nfs
from ..video.input.feeds import STDIN
from .codecs import Codec

STDOUT = "-"


class Container(NamedTuple):
    muxer: str
    audio: tuple[str, ...] = ()
    """The audio codecs that can be copied into it, as prefixes of FFmpeg's names."""
    fallback: str | None = None
    """The encoder for any other. None where it holds no audio."""
    codec: str | None = None
    """The only video codec that it can carry, if there is one."""
    seeks: bool = False
    fallback_tracks: int | None = None
    """The most tracks that it holds in the fallback's coding."""


_BROADCAST = ("mp2", "mp3", "ac3")
_TS = Container("mpegts", (*_BROADCAST, "aac", "eac3", "dts", "opus", "s302m"), "aac")
_MP4 = Container("mp4", (*_BROADCAST, "aac", "eac3", "opus", "flac", "alac"), "aac", seeks=True)
_MOV = Container("mov", (*_BROADCAST, "aac", "eac3", "alac", "pcm_s16", "pcm_s24", "pcm_s32"), "aac", seeks=True)
_MKV = Container("matroska", (*_MP4.audio, "dts", "vorbis", "pcm_s16le", "pcm_s24le", "pcm_s32le"), "aac", seeks=True)
_CONTAINERS = {
    ".ts": _TS,
    ".mp4": _MP4,
    ".mov": _MOV,
    ".mkv": _MKV,
    ".mpg": Container("vob", _BROADCAST, "ac3", "mpeg2", fallback_tracks=8),  # substreams 0x80 to 0x87
    ".m2v": Container("mpeg2video", codec="mpeg2"),
    ".h264": Container("h264", codec="h264"),
}


class Destination:
    def __init__(self, name: str, source: str, codec: Codec) -> None:
        """Makes every check that needs no writing."""
        self._path = None if name == STDOUT else name
        self.name = "standard output" if name == STDOUT else name
        found = _stat(name, 1)
        self.streamed = name == STDOUT or (found is not None and not stat.S_ISREG(found.st_mode))
        if name.endswith(os.sep) or (found and stat.S_ISDIR(found.st_mode)):
            raise InputError(f"{name} is a folder: name a file in it")
        if name == STDOUT and os.isatty(1):
            raise InputError("standard output is a terminal: pipe it on, or name a file")
        if found and stat.S_ISREG(found.st_mode) and (read := _stat(source, 0)) and os.path.samestat(found, read):
            raise InputError(f"{self.name} is the input itself: choose another name for the output")
        container = _CONTAINERS.get(Path(name).suffix.lower(), _TS if self.streamed else None)
        if container is None or container.codec not in (None, codec.name):
            endings = [ending for ending, each in _CONTAINERS.items() if each.codec in (None, codec.name)]
            raise InputError(f"{name}: for {codec.name}, the name must end in one of {', '.join(endings)}")
        if container.seeks and self.streamed:
            raise InputError(f"{name} is not a regular file, which {container.muxer} needs: use .ts")
        self.container = container

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        if self._path is None or self.streamed:
            with self._open_file(os.dup(1) if self._path is None else self._path, "wb") as file:
                yield file
                file.flush()
            return
        final = Path(self._path).resolve()  # a symbolic link stays one
        if final.exists() and not os.access(final, os.W_OK):
            raise InputError(f"cannot write {self.name}: it is read-only")
        draft = final.with_name(f".vqstream-{uuid.uuid4().hex[:12]}.part")
        with self._open_file(draft, "xb") as file:
            try:
                yield file
                file.flush()
                os.fsync(file.fileno())
                with suppress(FileNotFoundError):
                    draft.chmod(stat.S_IMODE(final.stat().st_mode))
                nfs.rename(draft, final)
            finally:
                draft.unlink(missing_ok=True)

    @contextmanager
    def _open_file(self, place: int | str | Path, mode: str) -> Iterator[BinaryIO]:
        try:
            file: BinaryIO = open(place, mode)  # type: ignore[assignment]  # noqa: PTH123, SIM115
        except OSError as error:
            raise InputError(f"cannot write {self.name}: {error.strerror}") from None
        try:
            yield file
        finally:
            with suppress(OSError):  # all was flushed, or else another error is on its way
                file.close()


def _stat(name: str, standard: int) -> os.stat_result | None:
    try:
        return os.fstat(standard) if name == STDIN else Path(name).stat()
    except FileNotFoundError:
        return None
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: {getattr(error, 'strerror', 'no file can have this name')}") from None

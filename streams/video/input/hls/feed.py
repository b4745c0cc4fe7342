"""A playlist's segments as one feed, with a new part at each discontinuity, gap and initialisation section."""

import os
import time
from collections import deque
from fractions import Fraction
from threading import Condition, Thread

from vqstream.schemas.errors import InputError

from ..feeds import POLL_S, Feed, Marker
from ..options import InputOptions
from .client import Download, PlaylistClient
from .loader import FetchError, Loader, is_address
from .playlist import Playlist

TAP_BEHIND = "the tap fell behind the playlist, and left segments out"
MAX_WAIT_S = 30
"""A live segment that has waited this long for the decoder is left out."""
_AHEAD_BYTES, _LIVE_AHEAD_BYTES = 8_000_000, 250_000_000
_MAX_PART_SEGMENTS = 1000
"""FFmpeg keeps an index of every sample of fragmented MP4 that it has read."""


class PlaylistFeed(Feed):
    """A thread downloads ahead of the decoder."""

    def __init__(self, name: str, options: InputOptions, *, as_file: bool) -> None:
        super().__init__()
        location = name if is_address(name) else os.path.realpath(name)
        loader = Loader(location, options.allow)
        playlist = Playlist.load(loader, location)
        self.renditions = list(playlist.renditions)
        if self.renditions:
            playlist = self._load_rendition(loader, playlist, options.rendition)
        for resource in {r for s in playlist.segments for r in (s.resource, s.init, s.key and s.key.resource) if r}:
            loader.check(resource.location)
        if playlist.ended and not playlist.segments:
            raise InputError("the playlist lists no segment")
        self.ended, self.live = playlist.ended, not playlist.ended and not as_file
        self.utc_us = playlist.segments[0].utc_us if playlist.segments else None
        """The date of the first segment that is listed."""
        self.duration_s = sum((each.duration_s for each in playlist.segments), Fraction(0)) if self.ended else None
        self._client = PlaylistClient(loader, playlist, self.interrupted, live=self.live)
        self._changed = Condition()
        self._queue: deque[tuple[Download, float]] = deque()
        self._finished = False
        self._error: BaseException | None = None
        """It ends a part, and is raised only then, since FFmpeg would read on after it."""
        self._data = memoryview(b"")
        self._last: Download | None = None
        """None before the first segment of a part."""
        self._part_segments, self._shown_at = 0, 0.0
        self._thread = Thread(target=self._download, name="vqstream-playlist", daemon=True)

    def next_part(self) -> bool:
        self._data = self._unread = memoryview(b"")
        self._last = None
        if not (found := self._advance()) and self._error:
            raise self._error
        return found

    def on_picture(self, period_s: Fraction) -> None:
        """Spread the newest segment over its length, so that a live node is not silent between segments."""
        if self.live:
            due_at = self._shown_at + min(float(period_s), 1)
            with self._changed:
                hurried = self._changed.wait_for(lambda: self._queue or self._finished, due_at - time.monotonic())
            self._shown_at = time.monotonic() if hurried else max(due_at, time.monotonic() - 1)

    def close(self) -> None:
        self.interrupted.set()  # the thread is not joined, since it may be waiting for a server

    def _load_rendition(self, loader: Loader, master: Playlist, name: str | None) -> Playlist:
        chosen = master.choose(name)
        if len(master.renditions) > 1:
            hint = "" if name else ": `rendition` chooses another"
            self.notes.append(f"of its {len(master.renditions)} renditions, {chosen} is read{hint}")
        try:
            playlist = Playlist.load(loader, master.renditions[chosen])
        except FetchError as error:
            raise InputError(f"its rendition {chosen.uri} cannot be read: {error}") from None
        if playlist.renditions:
            raise InputError(f"its rendition {chosen.uri} is a master playlist too")
        return playlist

    def _read(self, size: int) -> bytes:
        if not self._data and not self._advance():
            return b""
        data, self._data = self._data[:size], self._data[size:]
        self._position += len(data)
        return bytes(data)

    def _advance(self) -> bool:
        """Take the next segment, unless it starts another part."""
        while download := self._waiting():
            last, marker = self._last, download.marker
            if last and (marker.discontinuity or not download.data or not self._continues(last, download)):
                return False
            with self._changed:
                self._queue.popleft()
                self._changed.notify_all()
            self.mark(self._position, marker)
            if download.data:
                self._data = memoryview(download.data if last else download.init + download.data)
                self._last, self._part_segments = download, self._part_segments + 1 if last else 1
                return True
        if not self._position and not self.interrupted.is_set():
            causes = [note for marker in self.take_markers(0) for note in marker.notes]
            raise self._error or InputError(
                f"none of its segments can be read: {causes[0] if causes else 'it lists none'}"
            )
        return False

    def _continues(self, last: Download, download: Download) -> bool:
        if download.init != last.init or not last.whole or download.data[4:8] == b"ftyp":
            return False
        return not download.init or self._part_segments < _MAX_PART_SEGMENTS

    def _waiting(self) -> Download | None:
        if self._thread.ident is None:
            self._thread.start()
        with self._changed:
            while not self._queue and not self._finished and not self.interrupted.is_set():
                self._changed.wait(POLL_S)
            if not self._queue or self.interrupted.is_set():
                return None
            download, queued_at = self._queue[0]
            if self.live and download.data and time.monotonic() - queued_at > MAX_WAIT_S:
                download = Download(Marker((TAP_BEHIND,), None, download.duration_s, download.marker.discontinuity))
                self._queue[0] = download, queued_at
            return download

    def _download(self) -> None:
        limit = _LIVE_AHEAD_BYTES if self.live else _AHEAD_BYTES
        try:
            for download in self._client.downloads():
                with self._changed:
                    self._queue.append((download, time.monotonic()))
                    self._changed.notify_all()
                    while sum(len(each.data) for each, _ in self._queue) > limit and not self.interrupted.is_set():
                        self._changed.wait(POLL_S)
                if self.interrupted.is_set():
                    return
        except BaseException as error:
            self._error = error
        finally:
            with self._changed:
                self._finished = True
                self._changed.notify_all()

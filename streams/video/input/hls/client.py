"""Follows a media playlist as it grows, and downloads its segments."""

import logging
import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate
from threading import Event
from typing import NamedTuple

from vqstream.schemas.errors import InputError

from ..feeds import Marker, now_us
from ..transport import packet_stride
from .loader import FetchError, ForbiddenError, Loader, Resource, public
from .playlist import MediaSegment, Playlist, SegmentKey

log = logging.getLogger(__name__)

MAX_SEGMENT_BYTES = 500_000_000
STALL_TARGETS = 3
"""A playlist that adds nothing for this many target durations has stalled. Servers are allowed 1.5 (6.2.1)."""
RETRY_S = 0.5
_TRIES = 3
_START_TARGETS = 3
"""How far from the end of a live playlist a player starts (6.3.3)."""
MAX_RELOAD_S = 2
_STALE_SEGMENTS = 2
"""A cache may serve a playlist that is this far behind the last one."""
_KEY_BYTES = 16
_BOXES = (b"ftyp", b"styp", b"sidx", b"moof", b"moov", b"emsg", b"prft", b"free", b"skip", b"uuid")


class Download(NamedTuple):
    """With no data, it stands for a segment that is missing, or for a stall."""

    marker: Marker
    data: bytes = b""
    init: bytes = b""
    duration_s: Fraction = Fraction(0)
    whole: bool = True
    """Whether a demuxer that has read it can go on to the next."""


class PlaylistClient:
    def __init__(self, loader: Loader, playlist: Playlist, stop: Event, *, live: bool) -> None:
        """A `live` client starts near the end of the playlist and never gives up. Otherwise a stall is the end."""
        self._loader, self._playlist, self._stop, self._live = loader, playlist, stop, live
        self._name = public(playlist.location)
        self._cached = lru_cache(maxsize=8)(self._fetch)
        self._next_us: int | None = None
        """When the next segment should start."""
        self._restarting = self._interrupted = False

    def downloads(self) -> Iterator[Download]:
        segments = self._playlist.segments
        if self._live:
            to_end_s = accumulate(each.duration_s for each in reversed(segments))
            segments = segments[-1 - sum(s < _START_TARGETS * self._playlist.target_s for s in to_end_s) :]
        while not self._stop.is_set():
            start_us = now_us() - round(1_000_000 * sum(each.duration_s for each in segments))
            for segment in segments:
                yield self._download(segment, start_us)
                start_us += round(1_000_000 * segment.duration_s)
            if self._playlist.ended:
                return
            earlier, (segments, cause) = self._playlist.segments, self._await_segments(self._stall_s)
            if not segments and not self._playlist.ended and not self._stop.is_set():
                stalled = f"the playlist stalled: {cause or 'it listed no new segment'} for {self._stall_s:g} s"
                log.warning("%s: %s", self._name, stalled) if self._live else None
                yield Download(Marker((stalled if self._live else f"{stalled}, so it is read no further",)))
                if not self._live:
                    return
                self._interrupted, (segments, _) = True, self._await_segments(math.inf)
            if earlier and segments:
                yield from self._report_jump(earlier[-1].number + 1, segments[0].number)

    @property
    def _stall_s(self) -> float:
        return STALL_TARGETS * self._playlist.target_s

    def _await_segments(self, limit_s: float) -> tuple[list[MediaSegment], str]:
        """Reload until there are new ones. Returns them, and why the last reload failed if it did."""
        period_s, cause = min(self._playlist.target_s / 2, MAX_RELOAD_S), ""
        while limit_s > 0 and not self._stop.wait(period_s):
            limit_s -= period_s
            try:
                playlist, cause = Playlist.load(self._loader, self._playlist.location), ""
            except InputError as error:
                cause = f"it could not be reloaded ({error})"
                continue
            if (segments := self._new_segments(playlist)) is not None:
                self._playlist = playlist
                return segments, cause
        return [], cause

    def _new_segments(self, playlist: Playlist) -> list[MediaSegment] | None:
        """None where it tells nothing new."""
        known = {each.number: each for each in self._playlist.segments}
        last, listed = max(known, default=-1), playlist.segments
        differs = any(each.number in known and not _is_same(each, known[each.number]) for each in listed)
        restarted = bool(listed) and (
            listed[-1].number < last - _STALE_SEGMENTS or (differs and listed[-1].number < last)
        )
        confirmed, self._restarting = restarted and self._restarting, restarted  # it may have been half written
        if confirmed:
            self._restarting = False
            return listed
        new = [each for each in listed if each.number > last]
        return new if new or (playlist.ended and not restarted) else None

    def _report_jump(self, expected: int, number: int) -> Iterator[Download]:
        if number > expected:
            note = f"{number - expected} segments left the playlist before they could be read"
            gap_s = (number - expected) * self._playlist.segments[0].duration_s
            yield self._loss(Marker((note,), gap_s=gap_s))
        elif number < expected:
            yield self._loss(
                Marker(("the playlist started again: a discontinuity in its numbers",), discontinuity=True)
            )

    def _loss(self, marker: Marker) -> Download:
        log.warning("%s: %s", self._name, *marker.notes) if self._live else None
        self._interrupted = True
        return Download(marker)

    def _download(self, segment: MediaSegment, published_us: int) -> Download:
        name, duration_s = segment.resource.name, segment.duration_s
        notes = (f"the playlist has a discontinuity before segment {name}",) if segment.discontinuity else ()
        marker = Marker(notes, discontinuity=segment.discontinuity)
        utc_us = self._date(segment, published_us)
        try:
            data, init = self._media(segment)
        except (FetchError, ForbiddenError) as error:
            if isinstance(error, ForbiddenError) and not self._live:
                raise
            missing = f"segment {name}, of {float(duration_s):g} s, is missing: {error}"
            return self._loss(marker._replace(notes=(missing, *notes), gap_s=duration_s))
        self._interrupted = False
        whole = not init or _fills_its_boxes(data)
        if not whole:
            marker = marker._replace(notes=(*notes, f"segment {name} is cut short or damaged"))
        return Download(marker._replace(utc_us=utc_us), data, init, duration_s, whole)

    def _date(self, segment: MediaSegment, published_us: int) -> int | None:
        """None where the pictures' own timestamps tell it better."""
        expected_us, utc_us = self._next_us, segment.utc_us
        if utc_us is None and self._live:  # it is taken to have ended as it was listed
            late = expected_us is None or published_us - expected_us > 1_000_000 * self._stall_s
            utc_us = published_us if late else expected_us
        self._next_us = None if utc_us is None else utc_us + round(1_000_000 * segment.duration_s)
        reckoned = segment.utc_us is None and utc_us != expected_us
        return utc_us if segment.dated or reckoned or expected_us is None or self._interrupted else None

    def _media(self, segment: MediaSegment) -> tuple[bytes, bytes]:
        """A segment's bytes, and those of its initialisation section."""
        if segment.gap:
            raise FetchError("the playlist marks it as a gap")
        if segment.discontinuity or self._interrupted:  # a packager that starts again may use the same names
            self._cached.cache_clear()
        data = self._decrypt(self._fetch(segment.resource), segment.key)
        init = self._dependency("initialisation section", segment.init) if segment.init else b""
        if init and init[4:8] not in _BOXES and not packet_stride(init):
            init = self._decrypt(init, segment.key)
        if data[4:8] not in _BOXES and not packet_stride(data):
            raise FetchError("it is neither MPEG-TS nor fragmented MP4")
        return data, init

    def _dependency(self, kind: str, resource: Resource) -> bytes:
        try:
            return self._cached(resource)
        except FetchError as error:
            raise FetchError(f"its {kind} {resource.name} cannot be read ({error})") from None

    def _fetch(self, resource: Resource) -> bytes:
        tries = 0
        while True:
            try:
                return self._loader.fetch(resource, MAX_SEGMENT_BYTES)[0]
            except FetchError as error:  # a live segment may be listed a moment before it can be had
                tries += 1
                if tries == _TRIES or not (error.transient or self._live) or self._stop.wait(RETRY_S):
                    raise

    def _decrypt(self, data: bytes, key: SegmentKey | None) -> bytes:
        if key is None:
            return data
        from cryptography.hazmat.primitives import ciphers, padding  # seldom needed

        if len(secret := self._dependency("key", key.resource)) != _KEY_BYTES:
            raise FetchError(f"its key {key.resource.name} is not {_KEY_BYTES} bytes long")
        decryptor = ciphers.Cipher(ciphers.algorithms.AES(secret), ciphers.modes.CBC(key.iv)).decryptor()
        unpadder = padding.PKCS7(8 * _KEY_BYTES).unpadder()
        try:
            return unpadder.update(decryptor.update(data) + decryptor.finalize()) + unpadder.finalize()
        except ValueError:
            raise FetchError(f"its key {key.resource.name} does not decrypt it") from None


def _is_same(a: MediaSegment, b: MediaSegment) -> bool:
    return a.resource.name == b.resource.name and (a.utc_us == b.utc_us or not (a.dated and b.dated))


def _fills_its_boxes(data: bytes) -> bool:
    """A box of MP4 that is cut short would swallow the next segment's."""
    if data[4:8] not in _BOXES:
        return True
    at = 0
    while at < len(data):
        size = int.from_bytes(data[at : at + 4])
        size = int.from_bytes(data[at + 8 : at + 16]) if size == 1 else size
        if size < 8:
            return False
        at += size
    return at == len(data)

"""Fits a tap's pictures to those of the node before it: onto the area that they share, and into its matrix."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from vqstream.operators.calibration.colour import MATRICES
from vqstream.operators.calibration.framing import Framing
from vqstream.operators.extract.aided import Fetch, FramingTracker, Lookahead
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.picture import UNSPECIFIED, Picture, PictureFormat, Shape

from ..video.picture.planes import size_bytes, to_picture
from ..video.picture.scaler import NativePicture, Scaled, Scaler
from ..video.sequence import SourceFrame

_HOLD_S, _HOLD_BYTES = 4, 250_000_000
_UPSTREAM_WAIT_S = 1.5
"""How long a live tap keeps its first pictures back for word of the node before it, for each node up the chain."""
_MARGIN_S = 8


class FittedFrame(NamedTuple):
    frame: SourceFrame
    format: PictureFormat


class Fitter:
    def __init__(self, settings: ChannelSettings, node: str, *, live: bool) -> None:
        self._settings, self._live = settings, live
        self._upstream = next(iter(settings.topology.references(node)), None)
        self._upstream_wait_s, self._deadline = _UPSTREAM_WAIT_S * len(settings.topology.hops_to(node)), 0.0
        self._matrix = MATRICES[settings.matrix] if settings.matrix else None
        self._tracker: FramingTracker | None = None
        self._scaler, self._sampler = Scaler(), Scaler()
        self._first: tuple[PictureFormat, PictureFormat] | None = None
        self._unchecked = True
        self.revised = False
        """Whether something has been found since this reading began, that its first pictures lack."""

    @property
    def settled(self) -> bool:
        return not self._tracker or bool(self._tracker.finding and not self._tracker.sampling)

    def start(self, upstream: Fetch | None) -> Fetch | None:
        """Begin a reading of the input. Returns the upstream records, for whoever else needs them."""
        self._first, self._unchecked, self.revised = None, True, False
        if upstream is None or self._upstream is None or self._settings.calibrate == "off":
            return upstream
        horizon_s = self._settings.patience_ms / 1000
        lookahead = Lookahead(upstream, self._upstream, horizon_s + _MARGIN_S)
        self._tracker = self._tracker or FramingTracker(lookahead, self._settings.shape, horizon_s, live=self._live)
        self._tracker.restart(lookahead)
        return lookahead

    def frames(self, frames: Iterable[SourceFrame | None]) -> Iterator[FittedFrame | None]:
        """Pictures are kept back for a moment while their framing is sought. None means that the feed is idle."""
        tracker, held, waited = self._tracker, deque[SourceFrame](), 0
        for frame in frames:
            if frame and tracker:
                own, timebase = frame.native.format, frame.raster.timebase
                tracker.add(frame.number, frame.picture, own, timebase, partial(self._sample, frame))
                waited = waited + 1 if self._is_waiting(tracker) else 0
                if waited and waited <= min(timebase.frames(_HOLD_S), _HOLD_BYTES // _held_bytes(frame)):
                    held.append(frame)
                    continue
            elif tracker and held:
                tracker.conclude()
            while held:
                yield self._fitted(held.popleft())
            yield frame and self._fitted(frame)
        if tracker:
            tracker.conclude()
        yield from map(self._fitted, held)

    def _is_waiting(self, tracker: FramingTracker) -> bool:
        if not self._live:
            return tracker.in_doubt or tracker.sampling
        if tracker.reference:
            return tracker.in_doubt
        self._deadline = self._deadline or time.monotonic() + self._upstream_wait_s
        return time.monotonic() < self._deadline

    def _sample(self, frame: SourceFrame) -> Picture:
        native, matrix = self._in_matrix(frame.native)
        return _picture(self._sampler.scale(native, Shape(*native.size, False), None, matrix), frame.picture)

    def _in_matrix(self, native: NativePicture) -> tuple[NativePicture, int | None]:
        """The picture with the matrix that it was found to have, and the one that it is to be given."""
        reference = self._tracker and self._tracker.reference
        if not (self._tracker and reference):
            return native, self._matrix
        own, wanted = self._tracker.colour.matrices(reference, native.format)
        if own != native.format.matrix:
            native = native._replace(format=native.format._replace(matrix=own))
        return native, self._matrix or wanted

    def _fitted(self, frame: SourceFrame) -> FittedFrame:
        tracker, (native, matrix) = self._tracker, self._in_matrix(frame.native)
        # A finding is for one size. Pictures of another may still have been held when it was made.
        applies = tracker is not None and tracker.size == native.size
        framing: Framing | None = tracker.framing if tracker and applies else None
        form = native.format if self._settings.calibrate == "auto" else native.format._replace(aspect=None)
        if framing or (matrix and UNSPECIFIED != matrix != form.matrix != UNSPECIFIED):
            raster = frame.raster
            if tracker and framing:
                raster = replace(raster, width=tracker.raster[0], height=tracker.raster[1])
            scaled = self._scaler.scale(native, raster.shape, framing, matrix)
            notes = native.renoted(frame.notes, scaled.notes)
            frame = frame._replace(picture=_picture(scaled, frame.picture), raster=raster, notes=notes)
            form = form._replace(matrix=scaled.matrix)
        if tracker and applies:
            form, notes = tracker.describe(form)
            frame = frame._replace(notes=notes + frame.notes) if notes else frame
        if tracker and not self.revised:
            self._note_revision(frame.native.format, form, checked=tracker.checked)
        return FittedFrame(frame, form)

    def _note_revision(self, native: PictureFormat, form: PictureFormat, *, checked: bool) -> None:
        """A framing that changes after pictures have been checked is the input's own doing."""
        first_native, first = self._first = self._first or (native, form)
        changed = form.matrix != first.matrix or (self._unchecked and form != first)
        self.revised = changed and native == first_native
        self._unchecked &= not checked


def _held_bytes(frame: SourceFrame) -> int:
    return frame.native.size_bytes + (size_bytes(frame.picture) if frame.native.notes else 0)


def _picture(scaled: Scaled, like: Picture) -> Picture:
    return to_picture(scaled.planes, scaled.bit_depth, like.label, like.time_us, like.coded_bytes)

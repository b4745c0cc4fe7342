"""Holds a tap's records and pictures until their answers to upstream features are written."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from vqstream.schemas.errors import InputError
from vqstream.schemas.features import NO_MARK, FeatureBatch, ModelSpec
from vqstream.schemas.picture import Picture, Raster
from vqstream.schemas.results import Status

from ...models.descriptor import AnsweringMethod, Calibration, DisplayedFrame
from ..extractor import MAX_RECORD_BYTES
from .pairing import AlignedFrame

MAX_PICTURE_BYTES = 640_000_000
"""Four seconds of 1080p50 in 8-bit 4:2:0."""

_OUTSIDE_TIMELINE = (Status.UNSEEN, Status.UNLOCKED, Status.LATE)


class PendingRecords:
    def __init__(self) -> None:
        self._records: deque[FeatureBatch] = deque()
        self._frames: dict[int, tuple[FeatureBatch, Picture]] = {}
        self.picture_bytes = 0

    def add(self, batch: FeatureBatch, pictures: list[Picture]) -> None:
        self._records.append(batch)
        self._frames.update((frame, (batch, picture)) for frame, picture in enumerate(pictures, batch.first))
        self.picture_bytes += sum(map(_size, pictures))

    def get(self, frame: int) -> tuple[FeatureBatch, Picture] | None:
        return self._frames.get(frame)

    def release(self, before_frame: int) -> Iterator[FeatureBatch]:
        """The records that end by a frame, and any more that must go to make room."""
        while self._records and (self._records[0].end <= before_frame or self.picture_bytes > MAX_PICTURE_BYTES):
            batch = self._records.popleft()
            if batch.end > before_frame:
                note = f"its tap can keep only {MAX_PICTURE_BYTES / 1e6:g} MB of pictures while it waits to answer"
                batch = replace(batch, notes=(*batch.notes, f"{note}: set a smaller raster"))
            self.picture_bytes -= sum(_size(self._frames.pop(frame)[1]) for frame in range(batch.first, batch.end))
            yield from _within_the_limit(batch)


class Answerer:
    """Answers one upstream node for one model, into the records that are held."""

    def __init__(self, upstream: str, spec: ModelSpec, method: AnsweringMethod, raster: Raster) -> None:
        self._upstream, self._spec, self._method, self._timebase = upstream, spec, method, raster.timebase
        self._upstream_timebase = raster.timebase
        self._displayed: deque[DisplayedFrame] = deque()

    def answer(self, pair: AlignedFrame, pending: PendingRecords, calibration: Calibration | None) -> None:
        status, upstream, frame = pair
        held = None if frame is None else pending.get(frame)
        payloads = upstream and upstream.batch.features.get(self._spec)
        reference = payloads[upstream.at] if upstream and payloads else None
        unusable = upstream and (reference is None or not self._method.accepts(reference))
        if unusable or status in _OUTSIDE_TIMELINE or (frame is not None and held is None):
            self._displayed.clear()
            return
        if status is Status.CONVERTED and held:
            return
        if upstream:
            self._upstream_timebase = upstream.batch.raster.timebase
        timebases = self._upstream_timebase, self._timebase
        history = self._method.answer_history(max(timebases, key=lambda timebase: timebase.rate))
        self._displayed.append(DisplayedFrame(status, reference, held and held[1]))
        while len(self._displayed) > history + 1:
            self._displayed.popleft()
        if held and frame is not None:
            batch = held[0]
            answers = next(each for each in batch.answers if each[:2] == (self._upstream, self._spec))
            answers.payloads[frame - batch.first] = self._method.answer(list(self._displayed), calibration, timebases)
            answers.marks[frame - batch.first] = upstream.batch.mark(upstream.at, self._spec) if upstream else NO_MARK


def _size(picture: Picture) -> int:
    return sum(plane.nbytes for plane in (picture.luma, *(picture.chroma or ())))


def _within_the_limit(batch: FeatureBatch) -> Iterator[FeatureBatch]:
    """The record, in pieces if its answers have made it too large."""
    if batch.payload_bytes <= MAX_RECORD_BYTES:
        yield batch
    elif (count := len(batch.labels)) > 1:
        yield from _within_the_limit(batch.part(0, count // 2))
        yield from _within_the_limit(batch.part(count // 2, count))
    else:
        raise InputError(
            f"one frame's features and answers take {batch.payload_bytes} bytes, past the limit of "
            f"{MAX_RECORD_BYTES}: choose a smaller raster or fewer models"
        )

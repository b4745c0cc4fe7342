"""Runs a link's full-reference models. Pictures are fetched only once they are paired, so a delay costs no memory."""

from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from vqstream.schemas.errors import RecordError
from vqstream.schemas.features import FeatureBatch, ModelSpec
from vqstream.schemas.picture import Picture
from vqstream.schemas.results import Status
from vqstream.schemas.timecode import Timebase

from ...calibration.correction import unshifted
from ...models.catalogue import MODELS, method_for
from ...models.descriptor import FramePair, Measures, Region
from ...models.picture_method import PictureMethod, PicturePair
from ..buffer.timeline import Frame, Timeline
from .decision import Decision

Pictures = Callable[[FeatureBatch, int], Picture]
"""Gives the picture of the frame at a place in a record, as it came. Raises RecordError, with a cause that names no
one frame, where it is lost."""

_RUN_FRAMES = 16
_RUN_PIXELS = 17_000_000
"""8 frames of 1080p, or 2 of 2160p: with their history, all the pictures that one end of a link holds."""

_Key = tuple[int, int]
"""An end of the link, and a frame's number on its timeline."""


class _Fetched(NamedTuple):
    prepared: Mapping[ModelSpec, Any]
    """Empty where the picture is lost."""
    cause: str | None = None


def no_pictures(batch: FeatureBatch, at: int) -> Picture:
    raise RecordError(f"nothing reads the pictures of {batch.node}")


def picture_pair(decision: Decision, measures: Measures | None) -> FramePair:
    reference, processed = (b"" if frame and frame.seen else None for frame in (decision.reference, decision.processed))
    return FramePair(decision.slot.status, reference, processed, measures)


def dump(measures: Measures | None) -> str | None:
    """For a checkpoint: JSON has no NaN."""
    return None if measures is None else b64encode(measures.astype("<f8").tobytes()).decode()


def load(text: str | None) -> Measures | None:
    return None if text is None else np.frombuffer(b64decode(text), "<f8")


class PictureScorer:
    """For one pair of runs. It keeps only pictures, which it fetches again after a checkpoint."""

    def __init__(
        self, specs: Sequence[ModelSpec], timebase: Timebase, timelines: tuple[Timeline, Timeline], pictures: Pictures
    ) -> None:
        methods = {spec: method_for(spec) for spec in specs}
        self.methods = {spec: method for spec, method in methods.items() if isinstance(method, PictureMethod)}
        self._histories = {spec: MODELS[spec.model].history(timebase) for spec in self.methods}
        self.history = max(self._histories.values(), default=0)
        """How many earlier frames of the viewer's timeline any model looks at."""
        self._timelines, self._pictures = timelines, pictures
        self._fetched: dict[_Key, _Fetched] = {}

    def inspect(
        self, earlier: Sequence[Decision], decisions: Sequence[Decision]
    ) -> tuple[dict[ModelSpec, list[Measures | None]], list[tuple[str, ...]]]:
        """Each model's measures, and the notes, for each decision. `earlier` is the end of the viewer's timeline."""
        measures: dict[ModelSpec, list[Measures | None]] = {spec: [None] * len(decisions) for spec in self.methods}
        notes: list[tuple[str, ...]] = [()] * len(decisions)
        views = self._views(list(earlier), decisions) if self.methods else {}
        for area, group in groupby(views, lambda at: decisions[at].area):
            alike = list(group)
            raster = decisions[alike[0]].frame.batch.raster
            step = max(1, min(_RUN_FRAMES, _RUN_PIXELS // (raster.width * raster.height)))
            for run in (alike[start : start + step] for start in range(0, len(alike), step)):
                for spec, column in measures.items():
                    for at, found in self._inspect_run(spec, {at: views[at] for at in run}, area):
                        column[at] = np.asarray(found, np.float64)
                for at in run:
                    notes[at] = self._notes(decisions[at])
                self._forget(views[run[-1]])
        return measures, notes

    def _views(self, viewed: list[Decision], decisions: Sequence[Decision]) -> dict[int, list[Decision]]:
        """By their places, the decisions that are on the viewer's timeline, each after its history."""
        views = {}
        for at, decision in enumerate(decisions):
            if decision.slot.status is Status.UNLOCKED:
                viewed = []
            elif decision.slot.is_viewed(begun=bool(viewed)):
                views[at] = viewed = [*viewed, decision][-1 - self.history :]
        return views

    def _inspect_run(
        self, spec: ModelSpec, views: Mapping[int, Sequence[Decision]], area: Region | None
    ) -> Iterable[tuple[int, Measures]]:
        method, wanted = self.methods[spec], {}
        for at, view in views.items():
            if method.every_frame or view[-1].slot.status is Status.MATCHED:
                *earlier, last = (self._pair(spec, decision) for decision in view[-1 - self._histories[spec] :])
                if method.every_frame or (last.reference is not None and last.processed is not None):
                    following = self._following(view[-1]) if method.looks_ahead else None
                    wanted[at] = [*earlier, last._replace(next_reference=self._prepared(spec, 0, following))]
        return zip(wanted, method.inspect_run(list(wanted.values()), area) if wanted else (), strict=True)

    def _pair(self, spec: ModelSpec, decision: Decision) -> PicturePair:
        status, reference, processed, _ = decision.slot
        return PicturePair(status, self._prepared(spec, 0, reference), self._prepared(spec, 1, processed))

    def _following(self, decision: Decision) -> int | None:
        number, timeline = decision.slot.reference, self._timelines[0]
        if number is None or number + 1 >= timeline.end or any(run.end == number + 1 for run in timeline.state.runs):
            return None
        return number + 1

    def _prepared(self, spec: ModelSpec, end: int, number: int | None) -> Any:
        return None if number is None else self._get(end, number).prepared.get(spec)

    def _get(self, end: int, number: int) -> _Fetched:
        if (end, number) not in self._fetched:
            self._fetched[end, number] = self._fetch(self._timelines[end].frame(number))
        return self._fetched[end, number]

    def _fetch(self, frame: Frame) -> _Fetched:
        if not frame.seen:
            return _Fetched({})
        try:
            picture = unshifted(self._pictures(frame.batch, frame.at), frame.batch.shift)
        except RecordError as error:
            return _Fetched({}, f"full-reference models leave out frames without pictures: {error}")
        return _Fetched({spec: method.prepare(picture) for spec, method in self.methods.items()})

    def _notes(self, decision: Decision) -> tuple[str, ...]:
        if decision.slot.status is not Status.MATCHED:
            return ()
        return tuple(cause for key in _keys(decision) if (cause := self._get(*key).cause))

    def _forget(self, view: Sequence[Decision]) -> None:
        """Keep the next view's history, so that no decided frame is asked for again, and what was fetched ahead."""
        kept = {key: self._get(*key) for each in view[max(0, len(view) - self.history) :] for key in _keys(each)}
        if (number := view[-1].slot.reference) is not None and (0, number + 1) in self._fetched:
            kept[0, number + 1] = self._fetched[0, number + 1]
        self._fetched = kept


def _keys(decision: Decision) -> list[_Key]:
    numbers = decision.slot.reference, decision.slot.processed
    return [(end, number) for end, number in enumerate(numbers) if number is not None]

"""Scores the early detector's pairs one by one, with the models that can.

While all is well it scores only a sample, close enough together for any drop that lasts to take one in.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from math import isfinite

from vqstream.schemas.features import ModelSpec
from vqstream.schemas.results import Status
from vqstream.schemas.timecode import Timebase

from ..incidents.thresholds import Threshold
from ..join.buffer.timeline import Timeline
from ..join.link import LinkJoin
from ..join.score.decision import Decision, Slot
from ..join.score.frame_pairs import frame_pairs
from ..join.score.full_reference import Pictures, PictureScorer, picture_pair
from ..models.catalogue import MODELS, method_for
from ..models.descriptor import AnsweringMethod, FramePair, SlidingOptions
from ..settings import ChannelSettings

_LONGEST_S = 0.5


class FrameScorer:
    def __init__(
        self, link: LinkJoin, timelines: tuple[Timeline, Timeline], settings: ChannelSettings, pictures: Pictures
    ) -> None:
        self._link, self._timelines, self._pictures = link, timelines, pictures
        self.thresholds = {
            model: threshold
            for model in settings.models_needing("features", "pictures")
            if MODELS[model].columns and not isinstance(settings.options(model), SlidingOptions)
            if (threshold := settings.threshold(model))
        }
        self._spacing_s = min([_LONGEST_S, *(each.min_duration_s for each in self.thresholds.values())]) / 2

    def is_due(self, unscored: int, timebase: Timebase) -> bool:
        return bool(self.thresholds) and unscored >= timebase.frames(self._spacing_s)

    def scores(
        self, frames: range, slot: Callable[[int], Slot | None], failing: Container[str]
    ) -> Iterator[tuple[Threshold, Decision, float | None]]:
        """For each model that is `failing`, or whose sample fails: each of these processed frames, and its score.

        One that is not `matched` has no score, and one with no slot is left out.
        """
        if not (last := self._decisions(map(slot, frames[-1:]))):
            return
        for spec in self._link.state.scoring.specs or ():
            threshold = self.thresholds.get(spec.model)
            if threshold is None or not _scores_a_pair_alone(spec, last[0].frame.timebase):
                continue
            sample = () if spec.model in failing else self._measure(spec, last)
            if spec.model in failing or any(value is not None and threshold.fails(value) for value in sample):
                decisions = self._decisions(map(slot, frames))
                for decision, value in zip(decisions, self._measure(spec, decisions), strict=True):
                    yield threshold, decision, value

    def _decisions(self, slots: Iterable[Slot | None]) -> list[Decision]:
        reference, processed = self._timelines
        return [
            Decision(slot, reference.frame(slot.reference), processed.frame(slot.processed))
            for slot in slots
            if slot and slot.reference is not None and slot.processed is not None
        ]

    def _measure(self, spec: ModelSpec, decisions: Sequence[Decision]) -> list[float | None]:
        method, timebase = method_for(spec), decisions[0].frame.timebase
        pairs = self._pairs(spec, decisions, timebase)
        values = (method.score([each], timebase).value if each.status is Status.MATCHED else None for each in pairs)
        return [value if value is not None and isfinite(value) else None for value in values]

    def _pairs(self, spec: ModelSpec, decisions: Sequence[Decision], timebase: Timebase) -> list[FramePair]:
        if MODELS[spec.model].needs != "pictures":
            return frame_pairs(self._link.link, spec, decisions)
        measures, _ = PictureScorer([spec], timebase, self._timelines, self._pictures).inspect([], decisions)
        return list(map(picture_pair, decisions, measures[spec]))


def _scores_a_pair_alone(spec: ModelSpec, timebase: Timebase) -> bool:
    """A node's features hold whatever history their model needs. Its pictures do not."""
    model = MODELS[spec.model]
    if model.needs == "pictures":
        return not model.history(timebase)
    return not isinstance(method_for(spec), AnsweringMethod)

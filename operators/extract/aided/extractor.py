"""One run of a tap that has nodes upstream of it."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import NamedTuple

from vqstream.schemas.features import Ending, FeatureBatch, Shift
from vqstream.schemas.picture import Picture, Raster
from vqstream.schemas.timecode import Timebase

from ...calibration.correction import unshifted
from ...calibration.estimate import QUORUM, CalibrationEstimate
from ...calibration.profiles import Profiles
from ...models import method_for
from ...models.descriptor import AnsweringMethod, Calibration
from ...settings import ChannelSettings
from ..extractor import Extractor
from .answers import Answerer, PendingRecords
from .calibrator import Calibrator
from .pairing import AlignedFrame, Pairing

Fetch = Callable[[str, bool], FeatureBatch | None]
"""Gives a node's next record, or None. The flag says whether that is worth a short wait."""

_MIN_HOLD_S = 5
"""A live record waits for its answers for half of `max_delay_s`, but at least as long as pairing may take."""
_ABSENT_S = 8
_ANY_RASTER = Raster(720, 576, Timebase(Fraction(25)))
"""A live feed's own is not known until it speaks, and does not change which kind of method a model has."""


def answers_upstream(settings: ChannelSettings, node: str) -> bool:
    methods = (method_for(settings.spec(name, _ANY_RASTER)) for name in settings.models_needing("features"))
    return not settings.topology.is_source(node) and any(isinstance(method, AnsweringMethod) for method in methods)


def needs_upstream(settings: ChannelSettings, node: str) -> bool:
    """Whether a node's tap has any use for upstream features."""
    return answers_upstream(settings, node) or (not settings.topology.is_source(node) and settings.calibrate == "auto")


class _Outlook(NamedTuple):
    """All that calibration changes in a tap's records."""

    shift: Shift
    stretch: tuple[int, int]
    calibrations: tuple[Calibration | None, ...]


class _Link:
    def __init__(
        self, upstream: str, settings: ChannelSettings, extraction: Extractor, findings: CalibrationEstimate
    ) -> None:
        record = extraction.record
        self.upstream = upstream
        self.pairing = Pairing(settings, record.channel, upstream, record.node)
        self.calibrator = Calibrator(record.raster, findings) if settings.calibrate == "auto" else None
        self.answerers = [Answerer(upstream, *step, record.raster) for step in extraction.answering.items()]
        self.heard_at = 0
        """The tap's frame count when the upstream node last spoke."""

    @property
    def upstream_shift(self) -> Shift:
        return self.pairing.latest.shift if self.pairing.latest else Shift()


class AidedExtractor:
    """Stands in front of an `Extractor`, and has its methods.

    A node undoes its neighbour's shift as well as its own, so the features of a whole chain are in one register.
    """

    def __init__(
        self, settings: ChannelSettings, extraction: Extractor, fetch: Fetch, earlier: "AidedExtractor | None" = None
    ) -> None:
        """`earlier` read the start of the same input, and its findings hold from the first frame."""
        self._settings, self._extraction, self._fetch = settings, extraction, fetch
        self._raster, self._live = extraction.record.raster, extraction.record.live
        nodes = settings.topology.references(extraction.record.node)
        self._findings: list[CalibrationEstimate] = (
            earlier._findings if earlier else [CalibrationEstimate() for _ in nodes]
        )
        self._links = [
            _Link(node, settings, extraction, each) for node, each in zip(nodes, self._findings, strict=True)
        ]
        self._holding = PendingRecords() if extraction.answering else None
        self._profiles: list[Profiles] = []
        self._pictures: list[Picture] = []
        self._end = 0
        self._outlook: _Outlook = earlier._outlook if earlier else self._look()
        self._first_outlook = self._outlook
        self.upstream_absent = False
        """Whether the neighbour's records were waited for in vain."""
        extraction.correct(self._outlook.shift, self._outlook.stretch)

    @property
    def revised(self) -> bool:
        """Whether calibration has found something since this run began, that its first records lack."""
        return self._outlook != self._first_outlook

    @property
    def settled(self) -> bool:
        """Whether calibration has seen enough for all that depends on it."""
        if self._holding:
            return all(findings.located and findings.compared >= QUORUM for findings in self._findings)
        return self._findings[0].located

    def add(self, picture: Picture, notes: tuple[str, ...] = ()) -> Iterator[FeatureBatch]:
        yield from self._pass_on(self._extraction.correct(self._outlook.shift, self._outlook.stretch))
        profiles = Profiles.of(picture) if self._settings.calibrate == "auto" else None
        picture = unshifted(picture, self._extraction.record.shift)
        self._profiles += [profiles] if profiles else []
        self._pictures += [picture] if self._holding else []
        yield from self._pass_on(self._extraction.add(picture, notes, profiles))

    def drop(self, frames: int) -> Iterator[FeatureBatch]:
        return self._pass_on(self._extraction.drop(frames))

    def flush(self) -> Iterator[FeatureBatch]:
        """For a live feed that is idle: publish what can be."""
        yield from self._pass_on(self._extraction.flush())
        yield from self._listen(last=False)

    def release_pending(self) -> Iterator[FeatureBatch]:
        """For a feed that has been idle for long: publish the rest unanswered."""
        yield from self._holding.release(self._end) if self._holding else ()

    def end(self, ending: Ending) -> Iterator[FeatureBatch]:
        yield from self._pass_on(self._extraction.end(ending))
        yield from self.release_pending()

    def _pass_on(self, batches: list[FeatureBatch]) -> Iterator[FeatureBatch]:
        for batch in batches:
            count, self._end = len(batch.labels), batch.end
            profiles, self._profiles = self._profiles[:count], self._profiles[count:]
            pictures, self._pictures = self._pictures[:count], self._pictures[count:]
            if self._holding:
                self._holding.add(batch, pictures)
            elif self._live:
                yield batch
            for link in self._links:
                if link.calibrator:
                    link.calibrator.show(batch, profiles)
                self._use(link, link.pairing.show(batch))
            yield from self._listen(last=batch.ending is not None)
            if not self._holding and not self._live:
                yield batch

    def _listen(self, *, last: bool) -> Iterator[FeatureBatch]:
        for link in self._links:
            needed = bool(self._holding) or (link is self._links[0] and not self.settled)
            wait = bool(self._holding) and last if self._live else needed
            while link.pairing.hungry:
                if (batch := self._fetch(link.upstream, wait)) is None:
                    self.upstream_absent = wait and link is self._links[0] and link.pairing.latest is None
                    break
                link.heard_at = self._end
                if link.calibrator:
                    link.calibrator.hear(batch)
                self._use(link, link.pairing.hear(batch))
            if self._live:
                self._use(link, link.pairing.hurry())
            if link.calibrator:
                link.calibrator.examine(last=last)
        self._outlook = self._look()
        if self._holding:
            yield from self._holding.release(min(map(self._done_with, self._links)))

    def _use(self, link: _Link, pairs: list[AlignedFrame]) -> None:
        if link.calibrator:
            link.calibrator.pair(pairs)
        if self._holding:
            calibration = self._outlook.calibrations[self._links.index(link)]
            for pair in pairs:
                for answerer in link.answerers:
                    answerer.answer(pair, self._holding, calibration)

    def _done_with(self, link: _Link) -> int:
        """The frame before which no record is to wait for this link."""
        if not self._live:
            return link.pairing.decided
        frames = self._raster.timebase.frames
        hold = frames(max(_MIN_HOLD_S, self._settings.max_delay_s / 2))
        absent = self._end - link.heard_at > frames(_ABSENT_S) and not link.pairing.upstream_s
        return self._end if absent else max(link.pairing.decided, self._end - hold)

    def _look(self) -> _Outlook:
        if self._settings.calibrate == "off":
            return _Outlook(Shift(), (0, 0), (None,) * len(self._links))
        pairs = list(zip(self._links, self._findings, strict=True))
        guide, findings = next(((link, findings) for link, findings in pairs if findings.located), pairs[0])
        sides = self._raster.width, self._raster.height
        totals = zip(findings.shift, guide.upstream_shift, sides, strict=True)
        shift = Shift(*(max(-side // 2, min(own + upstream, side // 2)) for own, upstream, side in totals))
        calibrations = (each.calibration(self._raster, link.upstream_shift, shift) for link, each in pairs)
        return _Outlook(shift, self._findings[0].stretches, tuple(calibrations) if self._holding else ())

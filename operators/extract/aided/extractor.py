"""Extracts one run's features at a node with others upstream: corrects its shift, and answers their features."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import NamedTuple

from vqstream.schemas.features import Ending, FeatureBatch, Shift
from vqstream.schemas.picture import Picture, PictureFormat, Raster
from vqstream.schemas.timecode import Timebase

from ...calibration.correction import unshifted
from ...calibration.estimate import QUORUM, CalibrationEstimate
from ...calibration.formats import area_of
from ...calibration.profiles import Profiles
from ...models.catalogue import method_for
from ...models.descriptor import AnsweringMethod, Calibration
from ...settings import ChannelSettings
from ..extractor import Extractor
from .answers import Answerer, PendingRecords
from .calibrator import Calibrator
from .pairing import AlignedFrame, Pairing

Fetch = Callable[[str, bool], FeatureBatch | None]
"""Gives a node's next record, or None. The flag says whether to wait briefly for one."""

_MIN_HOLD_S = 5
"""A live record waits for its answers for half of `max_delay_s`, but at least as long as pairing may take."""
_ABSENT_S = 8
_ANY_RASTER = Raster(720, 576, Timebase(Fraction(25)))
"""A live feed's raster is unknown until its first picture, and does not change which kind of method a model has."""


def answers_upstream(settings: ChannelSettings, node: str) -> bool:
    methods = (method_for(settings.spec(name, _ANY_RASTER)) for name in settings.models_needing("features"))
    return not settings.topology.is_source(node) and any(isinstance(method, AnsweringMethod) for method in methods)


def needs_upstream(settings: ChannelSettings, node: str) -> bool:
    """Whether a node's tap has any use for upstream features."""
    return answers_upstream(settings, node) or (not settings.topology.is_source(node) and settings.calibrate == "auto")


class _Correction(NamedTuple):
    """All that calibration changes in a tap's records."""

    shift: Shift
    stretch: tuple[int, int]
    calibrations: tuple[Calibration | None, ...]


class _UpstreamLink:
    def __init__(
        self, upstream: str, settings: ChannelSettings, extraction: Extractor, estimate: CalibrationEstimate
    ) -> None:
        record = extraction.record
        self.upstream, self.estimate = upstream, estimate
        self.pairing = Pairing(settings, record.channel, upstream, record.node)
        self.calibrator = Calibrator(record.raster, estimate) if settings.calibrate == "auto" else None
        self.answerers = [Answerer(upstream, *step, record.raster) for step in extraction.answering.items()]
        self.last_seen = 0
        """The tap's frame count when the upstream node last sent a record."""

    @property
    def upstream_shift(self) -> Shift:
        return self.pairing.latest.shift if self.pairing.latest else Shift()


class AidedExtractor:
    """Wraps an `Extractor`, with the same methods.

    A node undoes its neighbour's shift as well as its own, so the features of a whole chain are in one register.
    """

    def __init__(
        self, settings: ChannelSettings, extraction: Extractor, fetch: Fetch, earlier: "AidedExtractor | None" = None
    ) -> None:
        """`earlier` read the start of the same input, and its estimates hold from the first frame."""
        self._settings, self._extraction, self._fetch = settings, extraction, fetch
        self._raster, self._live = extraction.record.raster, extraction.record.live
        nodes = settings.topology.references(extraction.record.node)
        estimates = [link.estimate for link in earlier._links] if earlier else [CalibrationEstimate() for _ in nodes]
        self._links: list[_UpstreamLink] = [
            _UpstreamLink(node, settings, extraction, each) for node, each in zip(nodes, estimates, strict=True)
        ]
        self._pending = PendingRecords() if extraction.answering else None
        self._profiles: list[Profiles] = []
        self._pictures: list[Picture] = []
        self._end = 0
        self._correction: _Correction = earlier._correction if earlier else self._current_correction()
        self._first_correction = self._correction
        self.upstream_absent = False
        """Whether the neighbour's records were waited for in vain."""
        extraction.correct(self._correction.shift, self._correction.stretch)

    @property
    def revised(self) -> bool:
        """Whether calibration has found something since this run began, that its first records lack."""
        return self._correction != self._first_correction

    @property
    def settled(self) -> bool:
        """Whether calibration has seen enough for all that depends on it."""
        if self._pending:
            links = (link for link in self._links if not self._is_cut(link))
            return all(link.estimate.located and link.estimate.compared >= QUORUM for link in links)
        return self._links[0].estimate.located or self._is_cut(self._links[0])

    def add(
        self, picture: Picture, notes: tuple[str, ...] = (), form: PictureFormat | None = None
    ) -> Iterator[FeatureBatch]:
        yield from self._process(self._extraction.correct(self._correction.shift, self._correction.stretch))
        profiles = Profiles.of(picture) if self._settings.calibrate == "auto" else None
        picture = unshifted(picture, self._extraction.record.shift)
        self._profiles += [profiles] if profiles else []
        self._pictures += [picture] if self._pending else []
        yield from self._process(self._extraction.add(picture, notes, profiles, form))

    def drop(self, frames: int) -> Iterator[FeatureBatch]:
        return self._process(self._extraction.drop(frames))

    def flush(self) -> Iterator[FeatureBatch]:
        """For a live feed that is idle: publish what can be."""
        yield from self._process(self._extraction.flush())
        yield from self._read_upstream(last=False)

    def release_pending(self) -> Iterator[FeatureBatch]:
        """For a feed that has been idle for long: publish the rest unanswered."""
        yield from self._pending.release(self._end) if self._pending else ()

    def end(self, ending: Ending) -> Iterator[FeatureBatch]:
        yield from self._process(self._extraction.end(ending))
        yield from self.release_pending()

    def _process(self, batches: list[FeatureBatch]) -> Iterator[FeatureBatch]:
        for batch in batches:
            count, self._end = len(batch.labels), batch.end
            profiles, self._profiles = self._profiles[:count], self._profiles[count:]
            pictures, self._pictures = self._pictures[:count], self._pictures[count:]
            if self._pending:
                self._pending.add(batch, pictures)
            elif self._live:
                yield batch
            for link in self._links:
                if link.calibrator:
                    link.calibrator.add_processed(batch, profiles)
                self._apply_pairs(link, link.pairing.add_processed(batch))
            yield from self._read_upstream(last=batch.ending is not None)
            if not self._pending and not self._live:
                yield batch

    def _read_upstream(self, *, last: bool) -> Iterator[FeatureBatch]:
        for link in self._links:
            needed = bool(self._pending) or (link is self._links[0] and not self.settled)
            wait = bool(self._pending) and last if self._live else needed
            while link.pairing.needs_reference:
                if (batch := self._fetch(link.upstream, wait)) is None:
                    self.upstream_absent = wait and link is self._links[0] and link.pairing.latest is None
                    break
                link.last_seen = self._end
                if link.calibrator:
                    link.calibrator.add_reference(batch)
                self._apply_pairs(link, link.pairing.add_reference(batch))
            if self._live:
                self._apply_pairs(link, link.pairing.force_decisions())
            if link.calibrator:
                link.calibrator.examine(last=last)
        self._correction = self._current_correction()
        if self._pending:
            yield from self._pending.release(min(map(self._done_with, self._links)))

    def _apply_pairs(self, link: _UpstreamLink, pairs: list[AlignedFrame]) -> None:
        if link.calibrator:
            link.calibrator.add_pairs(pairs)
        if self._pending:
            calibration = self._correction.calibrations[self._links.index(link)]
            for pair in pairs:
                for answerer in link.answerers:
                    answerer.answer(pair, self._pending, calibration)

    def _done_with(self, link: _UpstreamLink) -> int:
        """The frame before which no record is to wait for this link."""
        if not self._live:
            return link.pairing.decided
        frames = self._raster.timebase.frames
        hold = frames(max(_MIN_HOLD_S, self._settings.max_delay_s / 2))
        absent = self._end - link.last_seen > frames(_ABSENT_S) and not link.pairing.upstream_s
        return self._end if absent else max(link.pairing.decided, self._end - hold)

    def _is_cut(self, link: _UpstreamLink) -> bool:
        """Whether the two ends fill different parts of the raster, so that their profiles cannot be compared."""
        return link.pairing.latest is not None and area_of(link.pairing.latest) != area_of(self._extraction.record)

    def _current_correction(self) -> _Correction:
        if self._settings.calibrate == "off":
            return _Correction(Shift(), (0, 0), (None,) * len(self._links))
        guide = next((link for link in self._links if link.estimate.located), self._links[0])
        sides = self._raster.width, self._raster.height
        totals = zip(guide.estimate.shift, guide.upstream_shift, sides, strict=True)
        shift = Shift(*(max(-side // 2, min(own + upstream, side // 2)) for own, upstream, side in totals))
        stretch = self._links[0].estimate.stretches
        if self._is_cut(self._links[0]):  # the framing has undone any shift
            shift, stretch = Shift(), (0, 0)
        calibrations = tuple(self._calibration(link, shift) for link in self._links) if self._pending else ()
        return _Correction(shift, stretch, calibrations)

    def _calibration(self, link: _UpstreamLink, shift: Shift) -> Calibration:
        found, area = (
            link.estimate.calibration(self._raster, link.upstream_shift, shift),
            area_of(self._extraction.record),
        )
        return found._replace(valid=found.valid.intersection(area)) if area else found

"""Extracts a source's feature records, for `tap` and `compare` alike."""

import math
import time
import uuid
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from threading import Event

from vqstream.operators.extract.aided import AidedExtractor, Fetch, needs_upstream
from vqstream.operators.extract.extractor import Extractor
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.features import Ending, FeatureBatch
from vqstream.schemas.picture import Picture

from ..video.source import Source
from .fitter import Fitter

Keep = Callable[[int, Picture], None]
"""Called with a picture's index in the run, and the picture before any correction."""

_OPENING_S = 30
"""A correction that calibration finds this early in a file is applied from the first frame."""
_MAX_RESTARTS = 3
"""One for the framing, one for a shift, and one for the levels that show once that is undone."""
_IDLE_S = 3
"""After this long without pictures, a live tap stops waiting for the ones that would let it answer."""


def feature_batches(
    source: Source,
    settings: ChannelSettings,
    channel: str,
    node: str,
    stop: Event,
    upstream: Fetch | None = None,
    *,
    silence_s: float = math.inf,
    keep: Keep | None = None,
) -> Iterator[FeatureBatch]:
    """The records up to the end of the input, or until `stop` is set. The last one says which.

    They make one run, unless a live feed comes back at another rate or with another kind of timecode. Without
    `upstream`, nothing is calibrated or answered. `silence_s` is how long a file's first records may be kept back.
    `keep` is given each picture before its record comes.
    """
    extractor = _SourceExtractor(settings, channel, node, stop, keep, Fitter(settings, node, live=source.live))
    if upstream is None or source.live or settings.calibrate == "off" or not source.can_reopen:
        return extractor.batches(source, upstream)
    return _calibrated_from_the_start(extractor, source, _RewindableFetch(upstream), time.monotonic() + silence_s)


class _SourceExtractor:
    def __init__(
        self, settings: ChannelSettings, channel: str, node: str, stop: Event, keep: Keep | None, fitter: Fitter
    ) -> None:
        self._settings, self._channel, self._node, self._stop, self._keep = settings, channel, node, stop, keep
        self.fitter = fitter
        self.aided: AidedExtractor | None = None
        """Of the latest run."""

    def batches(self, source: Source, upstream: Fetch | None) -> Generator[FeatureBatch, None, None]:
        run: Extractor | AidedExtractor | None = None
        # What calibration learnt from pictures that were fitted otherwise is void.
        current, idle_since, restarted = None, None, self.aided is not None and not self.fitter.revised
        upstream = self.fitter.start(upstream)
        for fitted in self.fitter.frames(source.frames(self._settings.shape, self._stop)):
            if fitted is None:
                idle_since = idle_since or time.monotonic()
                yield from run.flush() if run else ()
                if isinstance(run, AidedExtractor) and time.monotonic() - idle_since > _IDLE_S:
                    yield from run.release_pending()
                continue
            idle_since, (frame, form) = None, fitted
            if run is None or (frame.raster, frame.timecode_source) != current:
                yield from run.end(Ending.STOPPED) if run else ()
                current = frame.raster, frame.timecode_source
                run = plain = Extractor(
                    self._settings,
                    channel=self._channel,
                    node=self._node,
                    run=uuid.uuid4().hex[:16],
                    raster=frame.raster,
                    live=source.live,
                    timecode_source=frame.timecode_source,
                )
                if upstream and needs_upstream(self._settings, self._node):
                    earlier = self.aided if restarted else None
                    run = self.aided = AidedExtractor(self._settings, plain, upstream, earlier)
            if frame.dropped:
                yield from run.drop(frame.dropped)
            if self._keep:
                self._keep(plain.record.end, frame.picture)
            yield from run.add(frame.picture, frame.notes, form=form)
        if run:
            yield from run.end(Ending.STOPPED if self._stop.is_set() else Ending.FINISHED)


class _RewindableFetch:
    """Upstream records that can be fetched again from the first, until `release`."""

    def __init__(self, fetch: Fetch) -> None:
        self._fetch = fetch
        self._fetched: defaultdict[str, list[FeatureBatch]] = defaultdict(list)
        self._rewound: defaultdict[str, deque[FeatureBatch]] = defaultdict(deque)
        self._recording = True

    def __call__(self, node: str, wait: bool) -> FeatureBatch | None:
        batch = self._rewound[node].popleft() if self._rewound[node] else self._fetch(node, wait)
        if batch and self._recording:
            self._fetched[node].append(batch)
        return batch

    def rewind(self) -> None:
        for node, batches in self._fetched.items():
            self._rewound[node].extendleft(reversed(batches))
        self._fetched.clear()

    def release(self) -> None:
        self._recording = False
        self._fetched.clear()


def _calibrated_from_the_start(
    extractor: _SourceExtractor, source: Source, upstream: _RewindableFetch, deadline: float
) -> Iterator[FeatureBatch]:
    """Keep a file's first records back until calibration has settled, and start again if it found anything.

    Most links need no correction, and then no picture is decoded twice or kept.
    """
    with ExitStack() as stack:
        for restarts in range(_MAX_RESTARTS + 1):
            batches, opening = extractor.batches(source, upstream), []
            for batch in batches:
                opening.append(batch)
                assert extractor.aided
                settled = extractor.aided.settled and extractor.fitter.settled
                seen_enough = settled or batch.end >= batch.raster.timebase.frames(_OPENING_S)
                if seen_enough or extractor.aided.upstream_absent or time.monotonic() > deadline:
                    break
            stopped = not opening or opening[-1].ending is Ending.STOPPED
            revised = extractor.fitter.revised or (extractor.aided and extractor.aided.revised)
            if stopped or restarts == _MAX_RESTARTS or not revised:
                break
            upstream.rewind()
            batches.close()
            stack.close()
            source = stack.enter_context(source.reopen(opening[0].time_us))
        upstream.release()
        yield from opening
        opening.clear()
        yield from batches

"""A source's feature records: the part that `tap` and `compare` share."""

import math
import time
import uuid
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from pathlib import Path
from threading import Event

from vqstream.operators.extract.aided import AidedExtractor, Fetch, needs_upstream
from vqstream.operators.extract.extractor import Extractor
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.features import Ending, FeatureBatch
from vqstream.schemas.picture import Picture

from ..video.input.feeds import STDIN
from ..video.source import Source

Keep = Callable[[int, Picture], None]
"""Takes a picture as it came, with its index in the run."""

_OPENING_S = 30
"""Of a file's pictures, in which calibration may find what then holds from the first frame."""
_MAX_RESTARTS = 2
"""One for a shift, and one for the levels that show once it is undone."""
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
    reading = _Reading(settings, channel, node, stop, keep)
    if upstream is None or source.live or settings.calibrate == "off" or not _can_be_read_again(source):
        return reading.batches(source, upstream)
    return _calibrated_from_the_start(reading, source, _Replayable(upstream), time.monotonic() + silence_s)


class _Reading:
    def __init__(self, settings: ChannelSettings, channel: str, node: str, stop: Event, keep: Keep | None) -> None:
        self._keep = keep
        self._settings, self._channel, self._node, self._stop = settings, channel, node, stop
        self.downstream: AidedExtractor | None = None
        """Of the latest run."""

    def batches(self, source: Source, upstream: Fetch | None) -> Generator[FeatureBatch, None, None]:
        run: Extractor | AidedExtractor | None = None
        current, idle_since, again = None, None, self.downstream is not None
        for arrival in source.arrivals(self._settings.shape, self._stop):
            if arrival is None:
                idle_since = idle_since or time.monotonic()
                yield from run.flush() if run else ()
                if isinstance(run, AidedExtractor) and time.monotonic() - idle_since > _IDLE_S:
                    yield from run.release_pending()
                continue
            idle_since = None
            if run is None or (arrival.raster, arrival.timecode_source) != current:
                yield from run.end(Ending.STOPPED) if run else ()
                current = arrival.raster, arrival.timecode_source
                run = extraction = Extractor(
                    self._settings,
                    channel=self._channel,
                    node=self._node,
                    run=uuid.uuid4().hex[:16],
                    raster=arrival.raster,
                    live=source.live,
                    timecode_source=arrival.timecode_source,
                )
                if upstream and needs_upstream(self._settings, self._node):
                    run = self.downstream = AidedExtractor(
                        self._settings, extraction, upstream, self.downstream if again else None
                    )
            if arrival.dropped:
                yield from run.drop(arrival.dropped)
            if self._keep:
                self._keep(extraction.record.end, arrival.picture)
            yield from run.add(arrival.picture, arrival.notes)
        if run:
            yield from run.end(Ending.STOPPED if self._stop.is_set() else Ending.FINISHED)


class _Replayable:
    """Upstream records that can be fetched again from the first, until `let_go`."""

    def __init__(self, fetch: Fetch) -> None:
        self._fetch = fetch
        self._given: defaultdict[str, list[FeatureBatch]] = defaultdict(list)
        self._again: defaultdict[str, deque[FeatureBatch]] = defaultdict(deque)
        self._keep = True

    def __call__(self, node: str, wait: bool) -> FeatureBatch | None:
        batch = self._again[node].popleft() if self._again[node] else self._fetch(node, wait)
        if batch and self._keep:
            self._given[node].append(batch)
        return batch

    def rewind(self) -> None:
        for node, batches in self._given.items():
            self._again[node].extendleft(reversed(batches))
        self._given.clear()

    def let_go(self) -> None:
        self._keep = False
        self._given.clear()


def _can_be_read_again(source: Source) -> bool:
    return source.path != STDIN and Path(source.path).is_file()


def _calibrated_from_the_start(
    reading: _Reading, source: Source, upstream: _Replayable, deadline: float
) -> Iterator[FeatureBatch]:
    """Keep a file's first records back until calibration has settled, and start again if it found anything.

    Most links need no correction, and then no picture is decoded twice or kept.
    """
    with ExitStack() as stack:
        for restarts in range(_MAX_RESTARTS + 1):
            batches, opening = reading.batches(source, upstream), []
            for batch in batches:
                opening.append(batch)
                assert reading.downstream
                seen_enough = reading.downstream.settled or batch.end >= batch.raster.timebase.frames(_OPENING_S)
                if seen_enough or reading.downstream.upstream_absent or time.monotonic() > deadline:
                    break
            stopped = not opening or opening[-1].ending is Ending.STOPPED
            if stopped or restarts == _MAX_RESTARTS or not (reading.downstream and reading.downstream.revised):
                break
            upstream.rewind()
            batches.close()
            stack.close()
            source = stack.enter_context(Source(source.path, start_us=opening[0].time_us, raw=source.raw))
        upstream.let_go()
        yield from opening
        opening.clear()
        yield from batches

"""Pairs a tap's own frames with an upstream node's, by running the join on their signatures alone."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from vqstream.schemas.features import Ending, FeatureBatch
from vqstream.schemas.results import FrameRows, Status

from ...join import ChannelJoin
from ...settings import ChannelSettings

_BUFFER_MB = 32
_LOOKAHEAD_S = 2.5
"""An aligner that holds more of a tap's frames than this is searching."""
_STALLED_S = 4
_SEARCH_MARGIN_S = 4
_MAX_LABEL_LEAD_S = 600


class UpstreamFrame(NamedTuple):
    batch: FeatureBatch
    at: int


class AlignedFrame(NamedTuple):
    status: Status
    upstream: UpstreamFrame | None
    frame: int | None
    """The tap's own, by its index in the run."""


_Row = tuple[Status, int | None, int | None]


class Pairing:
    def __init__(self, settings: ChannelSettings, channel: str, upstream: str, node: str) -> None:
        self._channel, self._upstream, self._node = channel, upstream, node
        bare = {"nodes": (upstream, node), "models": (), "calibrate": "off", "max_buffer_mb": _BUFFER_MB}
        self._settings = settings.model_copy(update=bare)
        self._join = ChannelJoin(channel, self._settings)
        self._patience_s = settings.patience_ms / 1000
        self._offsets = count()
        self._stamp_ms = 0
        self._introduced: dict[str, str] = {}
        """The run of each node that the join knows."""
        self._undecided: dict[str, deque[FeatureBatch]] = {upstream: deque(), node: deque()}
        """The records that the join was given, while it has yet to decide some of their frames."""
        self._decided = {upstream: 0, node: 0}
        self._references: dict[int, UpstreamFrame] = {}
        """The undecided upstream frames. They are numbered on across runs, because rows do not name the run."""
        self._next = 0
        self._run = 0
        self._own_latest: FeatureBatch | None = None
        self._matched = False
        self.latest: FeatureBatch | None = None
        """The latest upstream record."""

    @property
    def decided(self) -> int:
        """The index after the tap's last frame that has a status."""
        return self._decided[self._node]

    @property
    def upstream_s(self) -> float:
        """The duration of the upstream node's frames that are undecided."""
        return self._join.backlog_s(self._upstream)

    @property
    def needs_reference(self) -> bool:
        """Whether more of the upstream node's frames could decide some of the tap's."""
        own_s = self._join.backlog_s(self._node)
        if self._own_latest is None or not own_s:
            return False
        searching = own_s > _LOOKAHEAD_S or self._own_latest.ending or self._own_latest.live
        if not searching:
            return self.upstream_s < own_s
        return self.upstream_s < own_s + self._patience_s + _SEARCH_MARGIN_S or self._labelled_later()

    def add_processed(self, batch: FeatureBatch) -> list[AlignedFrame]:
        self._own_latest = batch
        if batch.live:  # its pictures are the only clock here
            self._stamp_ms = batch.raster.timebase.duration_us(batch.end) // 1000
        return self._feed(batch)

    def add_reference(self, batch: FeatureBatch) -> list[AlignedFrame]:
        """A gap in the upstream node's records is not waited for: one tap's records come in order."""
        pairs, latest = [], self.latest
        if latest and latest.run == batch.run:
            if batch.first < latest.end or latest.ending:
                return []
            first = self._next + batch.first - latest.end
        else:
            if latest and not latest.ending:
                pairs = self._feed(replace(_stop(latest), run=str(self._run), first=self._next))
            first = self._next
            self._run += 1
        dropped = first - self._next
        self.latest, self._next = batch, first + len(batch.labels)
        self._references.update((first + at, UpstreamFrame(batch, at)) for at in range(len(batch.labels)))
        return pairs + self._feed(replace(batch, run=str(self._run), first=first, dropped=dropped))

    def force_decisions(self) -> list[AlignedFrame]:
        """Decide with the frames at hand, if the aligner is waiting for many more. A live tap cannot wait.

        An aligner in doubt wants to see `max_delay_s` of the reference. But a picture's source has arrived by the
        time that it reaches this tap, so a join of just these frames finds it. Pairing then starts afresh from there.
        """
        own, upstream = self._own_latest, self.latest
        if not (own and upstream) or min(self.upstream_s, self._join.backlog_s(self._node)) <= _STALLED_S:
            return []
        records = self._restart_join()
        rows = self._rows([*records, *(_stop(each[-1]) for each in self._undecided.values() if not each[-1].ending)])
        sure = own.end - own.raster.timebase.frames(1)
        matches = [
            at for at, (status, _, frame) in enumerate(rows, 1) if status is Status.MATCHED and (frame or 0) < sure
        ]
        pairs = self._pairs(rows[: max(matches, default=0)])
        if not matches:
            processed = range(self.decided, own.end - own.raster.timebase.frames(_LOOKAHEAD_S))
            expired = self._next - upstream.raster.timebase.frames(self._patience_s)
            reference = range(self._decided[self._upstream], expired)
            unseen: list[_Row] = [(Status.UNSEEN, number, None) for number in reference if number in self._references]
            pairs = self._pairs(unseen + [(Status.UNSEEN, None, frame) for frame in processed])
        return pairs + self._pairs(self._rows(self._restart_join()))

    def _labelled_later(self) -> bool:
        """Whether timecode puts the start of a file further into its reference than has been read."""
        own, upstream = self._own_latest, self.latest
        if self._matched or not (own and own.labels and upstream and upstream.labels) or upstream.live:
            return False
        timebase = upstream.raster.timebase
        label = own.labels[-1] * timebase.nominal // own.raster.timebase.nominal
        lead_s = timebase.distance(upstream.labels[-1], label) / timebase.nominal
        near = -self._patience_s < lead_s < _MAX_LABEL_LEAD_S
        return near and bool(own.timecode_source and upstream.timecode_source)

    def _restart_join(self) -> list[FeatureBatch]:
        """Make a new join. Returns the undecided frames, as records for it."""
        self._join = ChannelJoin(self._channel, self._settings)
        self._introduced.clear()
        return [
            batch.part(done, len(batch.labels)) if (done := self._decided[node] - batch.first) > 0 else batch
            for node, batches in self._undecided.items()
            for batch in batches
        ]

    def _feed(self, batch: FeatureBatch) -> list[AlignedFrame]:
        bare = replace(batch, features={}, profiles={}, answers=())
        self._undecided[batch.node].append(bare)
        return self._pairs(self._rows([bare]))

    def _rows(self, batches: Iterable[FeatureBatch]) -> list[_Row]:
        rows: list[_Row] = []
        for batch in batches:
            # A run's first record here declares all before it as dropped, so that the join does not wait for that.
            dropped = batch.dropped if self._introduced.get(batch.node) == batch.run else batch.first
            self._introduced[batch.node] = batch.run
            for row in self._join.feed(replace(batch, dropped=dropped), next(self._offsets), self._stamp_ms):
                if isinstance(row, FrameRows):
                    rows += zip(row.status, row.reference_frame, row.processed_frame, strict=True)
        return rows

    def _pairs(self, rows: list[_Row]) -> list[AlignedFrame]:
        """Commit these rows as final."""
        pairs = []
        for status, reference, processed in rows:
            upstream = None if reference is None else self._references.pop(reference, None)
            pairs.append(AlignedFrame(status, upstream, processed))
            self._matched |= status is Status.MATCHED
            self._decided.update(
                (node, at + 1) for node, at in zip(self._decided, (reference, processed), strict=True) if at is not None
            )
        for node, batches in self._undecided.items():
            while batches and batches[0].end <= self._decided[node]:
                batches.popleft()
        return pairs


def _stop(batch: FeatureBatch) -> FeatureBatch:
    """The record that would end a run after `batch`."""
    return replace(batch, first=batch.end, dropped=0, labels=[], times_us=[], signatures=[], ending=Ending.STOPPED)

"""Pairs a tap's own frames with an upstream node's, by running the join on their signatures alone."""

from dataclasses import replace
from itertools import count
from typing import NamedTuple

from vqstream.schemas.features import Ending, FeatureBatch
from vqstream.schemas.results import FrameRows, Status

from ..join import ChannelJoin
from ..settings import ChannelSettings

_BUFFER_MB = 32
_LOOKAHEAD_S = 2.5
"""An aligner that holds more of a tap's frames than this is searching."""
_SEARCH_MARGIN_S = 4
_MAX_LABEL_LEAD_S = 600


class Heard(NamedTuple):
    """An upstream frame."""

    batch: FeatureBatch
    at: int


class Pair(NamedTuple):
    status: Status
    heard: Heard | None
    frame: int | None
    """The tap's own, by its index in the run."""


class Pairing:
    def __init__(self, settings: ChannelSettings, channel: str, upstream: str, node: str) -> None:
        self._upstream, self._node = upstream, node
        bare = {"nodes": (upstream, node), "models": (), "calibrate": "off", "max_buffer_mb": _BUFFER_MB}
        self._join = ChannelJoin(channel, settings.model_copy(update=bare))
        self._search_s = settings.patience_ms / 1000 + _SEARCH_MARGIN_S
        self._offsets = count()
        self._stamp_ms = 0
        self._heard: dict[int, Heard] = {}
        """The undecided upstream frames. They are numbered on across runs, because rows do not name the run."""
        self._next = 0
        self._run = 0
        self._shown: FeatureBatch | None = None
        self._matched = False
        self.latest: FeatureBatch | None = None
        """From upstream."""

    @property
    def upstream_s(self) -> float:
        """Of the upstream node's frames that are undecided."""
        return self._join.backlog_s(self._upstream)

    @property
    def hungry(self) -> bool:
        """Whether more of the upstream node's frames could decide some of the tap's."""
        own_s = self._join.backlog_s(self._node)
        if self._shown is None or not own_s:
            return False
        searching = own_s > _LOOKAHEAD_S or self._shown.ending or self._shown.live
        if not searching:
            return self.upstream_s < own_s
        return self.upstream_s < own_s + self._search_s or self._labelled_later()

    def show(self, batch: FeatureBatch) -> list[Pair]:
        """Take the tap's next record."""
        self._shown = batch
        if batch.live:  # its pictures are the only clock here
            self._stamp_ms = batch.raster.timebase.duration_us(batch.end) // 1000
        return self._feed(batch)

    def hear(self, batch: FeatureBatch) -> list[Pair]:
        """Take the upstream node's next record. None that it skips is waited for: one tap's records come in order."""
        pairs, latest = [], self.latest
        if latest and latest.run == batch.run:
            if batch.first < latest.end or latest.ending:
                return []
            first = self._next + batch.first - latest.end
            dropped = first - self._next
        else:
            if latest and not latest.ending:
                empty = replace(latest, labels=[], times_us=[], signatures=[], ending=Ending.STOPPED)
                pairs = self._feed(replace(empty, run=str(self._run), first=self._next, dropped=0))
            first = dropped = self._next
            self._run += 1
        self.latest, self._next = batch, first + len(batch.labels)
        self._heard.update((first + at, Heard(batch, at)) for at in range(len(batch.labels)))
        return pairs + self._feed(replace(batch, run=str(self._run), first=first, dropped=dropped))

    def _labelled_later(self) -> bool:
        """Whether timecode puts the start of a file further into its reference than has been heard."""
        ours, theirs = self._shown, self.latest
        if self._matched or not (ours and ours.labels and theirs and theirs.labels) or theirs.live:
            return False
        timebase = theirs.raster.timebase
        label = ours.labels[-1] * timebase.nominal // ours.raster.timebase.nominal
        lead_s = timebase.distance(theirs.labels[-1], label) / timebase.nominal
        return bool(ours.timecode_source and theirs.timecode_source) and -_SEARCH_MARGIN_S < lead_s < _MAX_LABEL_LEAD_S

    def _feed(self, batch: FeatureBatch) -> list[Pair]:
        rows = self._join.feed(
            replace(batch, features={}, profiles={}, answers=()), next(self._offsets), self._stamp_ms
        )
        pairs = [
            Pair(status, None if theirs is None else self._heard.pop(theirs, None), ours)
            for row in rows
            if isinstance(row, FrameRows)
            for status, theirs, ours in zip(row.status, row.reference_frame, row.processed_frame, strict=True)
        ]
        self._matched = self._matched or any(pair.status is Status.MATCHED for pair in pairs)
        return pairs

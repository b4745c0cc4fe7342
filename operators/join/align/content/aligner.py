"""Alignment by the pictures themselves: `align=auto`, where timecode proposes, and `align=content`.

Each round pairs two seconds of processed frames and keeps the first. It looks at the reference nearby, and further
out only when that does not convince. docs/reference/alignment.md describes the method.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from math import ceil

import numpy as np

from vqstream.operators.kernels import signature
from vqstream.schemas.features import SIGNATURE_BYTES
from vqstream.schemas.results import Status

from ...buffer.skew import Timing
from ...buffer.timeline import Frame
from ..labels import both_labelled, label_offset
from ..side import MATCH, UNCERTAIN_MATCH, Side, Step, processed_only, reference_only
from ..variable_rate import is_variable, passed_over, still_showing
from .cadence import LastMatch, SteadyCadence, stays_between
from .cells import Outline, Signatures
from .evidence import Evidence, differ
from .gaps import Gap
from .holds import extend_freezes, prefer_closest, stands_still
from .jumps import JumpCheck
from .path import Expectation, Path, best_path
from .refinement import refine
from .screening import lock_holds, may_be_related
from .search import Search
from .viterbi import HOLDS, SHOWS, UNRELATED, Indices

_REACHES_S = (1, 5)
"""How far past the expected place to look first. The last try goes to the horizon."""
_VERIFIED_AHEAD = 5
"""Frames past the round's own that must be clear too, since a fault just after them may reach back."""
_MAX_LEAD_S = 600
"""A first lock may lie this far off, beyond the horizon, where timecode or the clock points to it."""


@dataclass(slots=True)
class ContentLock:
    anchor: str | None = None
    """The signature, in hex, of the last reference picture that was matched. None where there is no lock."""
    shown: str | None = None
    """The signature of the last processed frame that was looked at."""
    unplaced: list[bool] = field(default_factory=list)
    """For each processed frame since the last match: whether it held that picture. What they are, only the next
    match can tell."""
    offset: int | None = None
    """The `label_offset` of the last match."""
    looked_at: int = 0
    first: str | None = None
    """The signature of the first picture that was matched."""
    confirmed: bool = False
    """Whether the pictures have moved since then."""
    certain: bool = True
    """Whether the last match was certain."""
    tries: int = 0
    """Reaches that have failed on the current frames, while the next waits for more of the reference."""


class ContentAligner:
    """One round, on two sides that both have frames."""

    def __init__(
        self,
        lock: ContentLock,
        reference: Side,
        processed: Side,
        *,
        horizon_s: float,
        bias: int | None,
        held: bool,
        timing: Timing,
    ) -> None:
        """`bias` is the labels' `counting_bias`, or None to pay them no heed."""
        self._lock, self._reference, self._processed = lock, reference, processed
        self._horizon_s, self._bias, self._held, self._timing = horizon_s, bias, held, timing
        self._labelled = bias is not None and both_labelled(reference.head, processed.head)
        self._timebase = reference.head.timebase
        self._ratio = float(self._timebase.rate / processed.head.timebase.rate)
        self._keep = max(8, processed.head.timebase.nominal)

    def decide(self) -> list[Step] | None:
        """None where it must wait for more frames."""
        lock, reference, processed = self._lock, self._reference, self._processed
        start = len(lock.unplaced)
        if reference.interrupted and (start - self._keep) * self._ratio > reference.pending:
            return self._gap().abandon_reference()
        if not processed.has(start + 2 * self._keep + 1):
            return None
        if (steps := self._verify_lock()) != []:
            return steps
        processed_frames = processed.peek(start, start + 2 * self._keep)
        if not processed_frames:
            return self._close()
        expected = ceil((start + len(processed_frames)) * self._ratio)
        reaches = [self._timebase.frames(min(reach_s, self._horizon_s)) for reach_s in (*_REACHES_S, self._horizon_s)]
        if (lead := self._lead(processed_frames[0])) > reaches[-1]:
            reaches.append(lead + reaches[0])
        last = processed.pending == start + len(processed_frames)
        if reference.live and processed.live and not reference.final:
            # A live picture's source has come by now, unless the clocks say otherwise. There is no more to wait for.
            if not reference.has(expected + max(lead, 0) + reaches[0] + 1):
                return None
            reaches = sorted({min(reach, reference.pending - expected - 1) for reach in reaches})
        if not last and self._is_still_unrelated(expected + reaches[-1], processed_frames[: self._keep]):
            return self._pass_over(processed_frames[: self._keep])
        while True:
            count = expected + reaches[min(lock.tries, len(reaches) - 1)]
            if not reference.has(count + 1):
                return None
            search = self._try(
                reference.peek(0, count),
                processed_frames,
                ends_together=last and reference.finished and reference.pending <= count,
            )
            lock.tries += 1
            if lock.tries >= len(reaches) or reference.pending <= count or (not last and self._convinces(search)):
                lock.tries = 0
                return self._commit(search, last=last)

    def _verify_lock(self) -> list[Step] | None:
        """The usual round needs no search. There are no steps where this one does, and None where it must wait."""
        lock, keep, count = self._lock, self._keep, self._keep + _VERIFIED_AHEAD
        in_step = lock.confirmed and self._ratio == 1 and not lock.unplaced
        if not (in_step and lock.anchor and self._processed.pending > 2 * keep):
            return []
        if self._reference.pending <= count + 1:
            return [] if self._reference.final else None
        reference, processed = self._reference.peek(0, count + 1), self._processed.peek(0, count)
        if not lock_holds(bytes.fromhex(lock.anchor), reference, processed):
            return []
        last = reference[keep - 1], processed[keep - 1]
        lock.anchor, lock.shown, lock.offset = _hex(last[0]), _hex(last[1]), label_offset(*last)
        lock.looked_at, lock.tries, lock.certain = lock.looked_at + keep, 0, True
        return [MATCH] * keep

    def _is_still_unrelated(self, reach: int, frames: list[Frame]) -> bool:
        recent = self._lock.unplaced[-self._keep :]
        unrelated = len(recent) == self._keep and not any(recent) and self._reference.has(reach + 1)
        return unrelated and not may_be_related(self._reference.peek(0, reach), frames)

    def _pass_over(self, frames: list[Frame]) -> list[Step]:
        lock = self._lock
        lock.unplaced += [False] * len(frames)
        lock.shown, lock.looked_at, lock.tries = _hex(frames[-1]), lock.looked_at + len(frames), 0
        return self._expire()

    def _expire(self, used: Sequence[Step] = ()) -> list[Step]:
        """The frames that have had no match within the horizon. A reference that has yet to begin stays put."""
        overdue = len(self._lock.unplaced) - self._processed.head.timebase.frames(self._horizon_s)
        if overdue <= 0:
            return []
        return self._gap(used).expire(overdue, keep_reference=self._lead(self._processed.head) < 0)

    def _lead(self, frame: Frame) -> int:
        """With no lock: how many reference frames ahead the clock, or a file's timecode, puts this one.

        Where the taps' clocks disagree, the channel's stands in for them.
        """
        head, lead = self._reference.head, 0
        if self._reference.live and self._processed.live:
            if self._lock.anchor is None:
                skewed, delay_us = self._timing
                later_us = 1000 * (frame.arrival_ms - head.arrival_ms) if skewed else frame.time_us - head.time_us
                lead = round((later_us - delay_us) / 1e6 * self._timebase.rate)
        elif self._labelled and not self._held:
            lead = label_offset(head, frame) - (self._bias or 0)
        return lead if abs(lead) <= self._timebase.frames(_MAX_LEAD_S) else 0

    def _try(self, reference_frames: list[Frame], processed_frames: list[Frame], *, ends_together: bool) -> Search:
        lock = self._lock
        # With no lock, the first picture stands in for those before it, with which the processed side may begin.
        reference, processed = (
            _signatures(lock.anchor or _hex(reference_frames[0]), reference_frames),
            _signatures(lock.shown, processed_frames),
        )
        blind = (
            np.array([False] + [not frame.seen for frame in reference_frames]),
            np.array([lock.shown is None] + [not frame.seen for frame in processed_frames]),
        )
        doing = SHOWS if not lock.unplaced else HOLDS if lock.unplaced[-1] else UNRELATED
        progress = np.floor((lock.looked_at + np.arange(-1, len(processed_frames))) * self._ratio + 1e-9).astype(
            np.int64
        )
        expected = Expectation(
            doing if lock.anchor else None,
            self._ratio,
            progress[1:] - progress[:-1],
            self._proposals(reference_frames, processed_frames),
        )
        path = best_path(reference, processed, blind, expected)
        check = JumpCheck(reference, processed, blind, expected, path, self._usual_error())
        if (doubtful := check.doubtful).any():
            path, ruined = check.revised(len(lock.unplaced), ends_together=ends_together)
            blind[1][1:] |= ruined  # the second search would only misplace them
        paired = (path.kinds == SHOWS) & ~blind[1][1:] & ~blind[0][path.places]
        # The first frames of an insert are paired if the round ends before leaving the path has paid for itself.
        rows = np.flatnonzero(paired & (path.alike if (paired & path.alike).any() else True))
        evidence = Evidence.of(reference[path.places[rows]], processed[rows + 1]) if rows.size else None
        return Search(
            reference_frames, processed_frames, reference, processed, blind, expected, path, evidence, doubtful
        )

    def _usual_error(self) -> float | None:
        """That of the last pair."""
        anchor, shown = self._lock.anchor, self._processed.previous
        if not (anchor and shown and shown.seen):
            return None
        return float(Outline.of(np.diff(_signatures(anchor, [shown]), axis=0)).variances[0])

    def _proposals(self, reference_frames: list[Frame], processed_frames: list[Frame]) -> Indices:
        """Where each processed frame is, if the offset has not changed. Without labels to go by: if no time has."""
        lock, timebase = self._lock, self._timebase
        by_time = 1 + ((len(lock.unplaced) + np.arange(len(processed_frames))) * self._ratio).astype(np.int64)
        if self._bias is None:
            return by_time
        offset = self._bias if lock.offset is None else lock.offset
        places = dict(
            zip([frame.label for frame in reversed(reference_frames)], range(len(reference_frames), 0, -1), strict=True)
        )
        reference_second, processed_second, day = timebase.nominal, processed_frames[0].timebase.nominal, timebase.day
        by_label = [
            places.get((frame.label * reference_second // processed_second - offset) % day, -1)
            for frame in processed_frames
        ]
        return np.array(by_label) if max(by_label) > 0 else by_time

    def _convinces(self, search: Search) -> bool:
        """Whether looking further along the reference could not change the frames that will be kept."""
        evidence, (kinds, places, _) = search.evidence, search.path
        if evidence is None or UNRELATED in kinds[: self._keep] or search.doubtful[: self._keep].any():
            return False
        if evidence.sharp:
            return True
        longest = max(1, ceil(self._ratio))
        steps = np.diff(places, prepend=0)
        plain = steps.max() <= longest and np.count_nonzero(steps) >= int(len(steps) * min(1.0, self._ratio)) - 1
        return bool(plain) and evidence.consistent

    def _commit(self, search: Search, *, last: bool) -> list[Step]:
        lock, (kinds, places, _) = self._lock, search.path
        if search.evidence and search.evidence.contradicts:
            kinds[:] = UNRELATED
        certain = [False] * len(kinds)
        if SHOWS in kinds:
            sides = search.reference, search.processed
            certain = refine(*sides, search.blind, search.expected, search.path, anchored=lock.certain).tolist()
        blended = extend_freezes(search, certain, len(lock.unplaced))
        if steady := self._steady_path(search, last=last):
            rows = len(steady.kinds)
            certain[:rows] = (certain[:rows] & (steady.places == places[:rows])).tolist()
            kinds[:rows], places[:rows] = steady.kinds, steady.places
        else:
            prefer_closest(search, between=ceil(1 / self._ratio) - 1)
        steps: list[Step] = []
        place = 0
        kept = len(kinds) if last else self._keep
        for row, (kind, shown) in enumerate(zip(kinds[:kept].tolist(), places.tolist(), strict=False)):
            frame = search.processed_frames[row]
            if kind == HOLDS and search.path.alike[row] and self._still_showing(search, place, frame):
                steps += processed_only(Status.CONVERTED)
                continue
            if kind != SHOWS:
                held = kind == HOLDS and (row in blended or stands_still(search, row))
                held = held or stays_between(search, row, len(lock.unplaced))
                lock.unplaced.append(held and all([lock.anchor, *lock.unplaced[-1:]]))
                continue
            *skipped, matched = search.reference_frames[place:shown]
            converted = 0
            if skipped and (before := self._shown(search, place)) and lock.offset is not None:
                converted = passed_over(before, skipped, matched, frame, lock.offset)
                steps += reference_only(Status.CONVERTED, converted)
            closing = [MATCH]
            if lock.unplaced or len(skipped) > converted:
                closing = self._gap(used=steps if lock.unplaced else ()).close(len(skipped) - converted)
            # Damaged pictures before this match are paired by its offset, so they share its verdict.
            lock.certain = certain[row]
            steps += closing if lock.certain else [UNCERTAIN_MATCH if step == MATCH else step for step in closing]
            place, self._held = shown, True
            lock.offset = label_offset(matched, frame)
            lock.anchor = _hex(matched) or lock.anchor
            if not lock.confirmed and matched.seen:
                lock.first = lock.first or lock.anchor
                lock.confirmed = differ(*_signatures(lock.first, [matched]))
        lock.shown, lock.looked_at = _hex(search.processed_frames[kept - 1]), lock.looked_at + kept
        return steps + (self._close(used=steps) if last else self._expire(used=steps))

    def _steady_path(self, search: Search, *, last: bool) -> Path | None:
        """Where the rates differ or vary: for the whole round, or else for the frames that it keeps."""
        lock, frames = self._lock, (search.reference_frames, search.processed_frames)
        (kinds, places, alike), kept = search.path, self._keep + _VERIFIED_AHEAD
        if (np.diff(places, prepend=0) == 1).all() or not all(lock.unplaced) or not all(f.seen for f in chain(*frames)):
            return None
        if self._ratio == 1 and not any(is_variable(frame) for side in frames for frame in side[: len(places) + 1]):
            return None
        match, shown = None, [self._processed.previous, *self._processed.peek(0, len(lock.unplaced))][-1]
        if shown and lock.anchor:
            holds = sum(self._still_showing(search, 0, frame) for frame in frames[1])
            match = LastMatch(shown.time_us, max(holds, ceil(1 / self._ratio) - 1 - len(lock.unplaced)))
        cadence = SteadyCadence(frames, (search.reference, search.processed), search.expected.proposals, match)
        return cadence.beside(search.path) or (
            None if last else cadence.beside(Path(kinds[:kept], places[:kept], alike[:kept]))
        )

    def _shown(self, search: Search, place: int) -> Frame | None:
        """The last match's reference frame, which is at `place`, unless frames since then are still in doubt."""
        if not self._lock.anchor or self._lock.unplaced:
            return None
        return search.reference_frames[place - 1] if place else self._reference.previous

    def _still_showing(self, search: Search, place: int, frame: Frame) -> bool:
        shown, following, offset = (
            self._shown(search, place),
            search.reference_frames[place : place + 1],
            self._lock.offset,
        )
        return bool(shown and offset is not None and still_showing(shown, next(iter(following), None), frame, offset))

    def _close(self, used: Sequence[Step] = ()) -> list[Step]:
        """The processed side has ended, perhaps before a restarted reference began."""
        early = self._reference.live and not self._held and self._lead(self._processed.last) < 0
        return self._gap(used).end(keep_reference=early)

    def _gap(self, used: Sequence[Step] = ()) -> Gap:
        trusted = self._lock.confirmed or self._labelled
        return Gap(self._lock.unplaced, self._reference, self._processed, used, self._ratio, self._held, trusted)


def _hex(frame: Frame) -> str | None:
    return frame.signature.hex() if frame.seen else None


def _signatures(before: str | None, frames: list[Frame]) -> Signatures:
    first = bytes.fromhex(before) if before else bytes(SIGNATURE_BYTES)
    return signature.read([first] + [frame.signature for frame in frames])

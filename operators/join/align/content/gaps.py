"""Classifies the frames between two matches as missing, repeated, extra or converted."""

from collections.abc import Sequence
from math import ceil, floor

from vqstream.operators.kernels import signature
from vqstream.schemas.results import Status

from ..side import MATCH, UNCERTAIN_MATCH, Side, Step, processed_only, reference_only
from .evidence import damaged, is_another_stretch

_GLITCH_S = 0.5
"""Unrecognisable pictures that last less than this, and leave the offset as it was, are damage and not an insert."""


class Gap:
    """The processed frames since the last match, which each method takes out of `unplaced` as it decides them.

    `used` are steps that have been decided but not yet applied to the sides. `held` says whether there was a last
    match, and `trusted` whether anything but the frames' positions spoke for it.
    """

    def __init__(
        self,
        unplaced: list[bool],
        reference: Side,
        processed: Side,
        used: Sequence[Step],
        ratio: float,
        held: bool,
        trusted: bool,
    ) -> None:
        self._unplaced, self._reference, self._processed = unplaced, reference, processed
        self._reference_used, self._processed_used = (
            sum(step.reference for step in used),
            sum(step.processed for step in used),
        )
        self._ratio, self._held, self._trusted = ratio, held, trusted

    def close(self, skipped: int) -> list[Step]:
        """Up to a match that comes after `skipped` reference frames."""
        count, between = len(self._unplaced), ceil(self._ratio) - 1
        if not self._held or (not self._trusted and (skipped > between or count >= 1 / self._ratio)):
            # Each side began where it began. In a file, though, pictures before the programme were put there.
            self._unplaced.clear()
            between_recordings = self._reference.run > 0 and self._processed.previous is not None
            early = Status.UNSEEN if self._held or self._reference.live or between_recordings else Status.EXTRA
            passed = Status.CONVERTED if skipped <= between else Status.UNSEEN
            return [*processed_only(early, count), *reference_only(passed, skipped), MATCH]
        steps = self._settle(count, skipped, glitch=True) if count else []
        skipped -= sum(step.reference for step in steps)
        converted = min(skipped, between)
        return [
            *steps,
            *reference_only(Status.MISSING, skipped - converted),
            *reference_only(Status.CONVERTED, converted),
            MATCH,
        ]

    def expire(self, count: int, *, keep_reference: bool = False) -> list[Step]:
        """The oldest `count`, for which no match has come within the horizon, and as much of the reference."""
        if keep_reference and self._reference.live:  # its tap was not yet watching
            del self._unplaced[:count]
            return processed_only(Status.UNSEEN, count)
        left = 0 if keep_reference else self._reference.pending - self._reference_used
        return self._settle(count, min(left, round(count * self._ratio)))

    def end(self, *, keep_reference: bool) -> list[Step]:
        """Up to the processed side's end. Past the end of a reference that was cut off, nothing is known."""
        count = len(self._unplaced)
        if self._reference.interrupted and self._held:
            count = min(count, ceil((self._reference.pending - self._reference_used) / self._ratio))
        steps = self.expire(count, keep_reference=keep_reference) + processed_only(Status.UNSEEN, len(self._unplaced))
        self._unplaced.clear()
        return [UNCERTAIN_MATCH if step == MATCH else step for step in steps]  # no match has confirmed their offset

    def abandon_reference(self) -> list[Step]:
        """The reference was cut off. These frames may be in its next run, and the rest of this one expires."""
        self._unplaced.clear()
        return reference_only(Status.MISSING if self._held else Status.UNSEEN, self._reference.pending)

    def _settle(self, count: int, available: int, *, glitch: bool = False) -> list[Step]:
        """Set `count` processed frames against at most `available` reference frames, in step with time."""
        holds = self._unplaced[:count]
        del self._unplaced[:count]
        if not self._held:
            return processed_only(Status.UNLOCKED, count) + reference_only(Status.UNLOCKED, available)
        in_place = abs(available - count * self._ratio) < max(1.0, self._ratio)
        damage = in_place and self._is_damage(holds, available, glitch)
        steps: list[Step] = []
        used = 0
        for at, held in enumerate(holds):
            due = floor((at + 1) * self._ratio) - floor(at * self._ratio)
            taken = min(due, available - used)
            used += taken
            steps += reference_only(Status.CONVERTED, taken - 1)
            if not due:
                steps += processed_only(Status.CONVERTED)
            elif held:
                steps.append(Step(Status.REPEATED, reference=taken > 0, processed=True))
            elif taken and damage:
                steps.append(MATCH)
            else:
                steps += processed_only(Status.EXTRA) + reference_only(Status.MISSING, min(taken, 1))
        return steps

    def _is_damage(self, holds: list[bool], available: int, glitch: bool) -> bool:
        """Whether the unrecognisable frames among these are the reference's own, ruined."""
        reference_frames = self._reference.peek(self._reference_used, self._reference_used + available)
        processed_frames = self._processed.peek(self._processed_used, self._processed_used + len(holds))
        strange = [
            (reference_frames[min(int(at * self._ratio), available - 1)], processed_frames[at])
            for at, held in enumerate(holds)
            if reference_frames and not held
        ]
        pairs = [pair for pair in strange if pair[0].seen and pair[1].seen]
        if not pairs or (glitch and len(pairs) < self._processed.head.timebase.frames(_GLITCH_S)):
            return True
        sides = [signature.read([frame.signature for frame in side]) for side in zip(*pairs, strict=True)]
        return bool(damaged(*sides).mean() > 0.8) and not is_another_stretch(*sides)

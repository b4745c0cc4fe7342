"""`compare --fail-on`: fails a clip for the kinds of fault that the user names."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from vqstream.schemas.errors import InputError
from vqstream.schemas.events import OF_THE_MEASUREMENT, EventKind
from vqstream.schemas.results import Status

from .summary import Summary

_ANY = "any"
_FAULTS = frozenset(EventKind).difference(OF_THE_MEASUREMENT)


class Gate:
    def __init__(self, names: Collection[str]) -> None:
        """Each name is a kind of incident, or `any` for every fault of picture or sound."""
        known = (_ANY, *EventKind)
        for name in names:
            if name not in known:
                raise InputError(f"--fail-on: {name!r} is not a kind of fault. Repeat it for any of {', '.join(known)}")
        self._kinds = [kind for kind in EventKind if kind in names or (_ANY in names and kind in _FAULTS)]

    def judge(self, summary: Summary) -> Summary:
        """The summary, with each reason to fail added to `missed`."""
        return replace(summary, missed=[*summary.missed, *self._failures(summary)])

    def _failures(self, summary: Summary) -> Iterator[str]:
        for kind in self._kinds:
            if events := [event for event in summary.events if event.kind == kind]:
                where = "at" if len(events) == 1 else f"in {len(events)} incidents from"
                frames = sum(event.frames for event in events)
                yield f"{kind}, {frames} frames, {where} {events[0].timecode}: {events[0].details}"
        # A tap that starts late is no incident, but a copy that does is incomplete.
        if EventKind.MISSING in self._kinds and (unseen := summary.frames.get(Status.UNSEEN)):
            yield f"missing, {unseen} frames: one file begins later than the other"
        if not summary.frames[Status.MATCHED] and _FAULTS.intersection(self._kinds):
            yield "no frame was matched, so no fault can be ruled out"
        elif EventKind.LOW_QUALITY in self._kinds and all(score.value is None for score in summary.scores.values()):
            yield "there is no score, so low quality cannot be ruled out"

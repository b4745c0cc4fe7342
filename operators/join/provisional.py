"""What the join would decide of a live link's waiting frames, if no more were to come. It changes nothing."""

from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

from vqstream.schemas.results import EventRow, Link, Status

from ..settings import ChannelSettings
from .align.aligner import align
from .align.side import Side
from .buffer.skew import Timing
from .buffer.timeline import Timeline
from .decider import Decider
from .link_state import PROCESSED, REFERENCE, LinkState
from .score.decision import Slot
from .score.scorer import ScorerState


class Provisional(NamedTuple):
    matches: dict[int, Slot]
    """By processed frame. Those within an incident, such as black, are left out."""
    incidents: list[tuple[EventRow, int]]
    """Each with the first processed frame after it."""
    pair: tuple[int, int] | None
    """The last match."""
    offset_frames: int | None


def decide_provisionally(
    link: Link,
    settings: ChannelSettings,
    state: LinkState,
    timelines: tuple[Timeline, Timeline],
    timing: Timing,
    end: int,
) -> Provisional:
    """Up to the processed frame before `end`."""
    state = deepcopy(replace(state, scoring=ScorerState()))
    decider, matches, incidents = Decider(link, settings, state, timelines), {}, []
    while True:
        reference, processed = (
            Side(timelines[each], state.cursors[each], silent=True) for each in (REFERENCE, PROCESSED)
        )
        processed.pending = min(processed.pending, end - state.cursors[PROCESSED].frame)
        if not reference.pending or processed.pending <= len(state.lock.content.unplaced):
            break
        if not (steps := align(settings, state.lock, reference, processed, timing)):
            break
        for step in steps:
            frame, decision = state.cursors[PROCESSED].frame, decider.decide(step)
            incidents += [(event, frame) for event in decider.note(decision)]
            if decision.slot.status is Status.MATCHED and not state.in_picture_fault:
                matches[frame] = decision.slot
    incidents += [(event, end) for event, _ in state.open_events(link)]
    return Provisional(matches, incidents, state.pair, state.incidents.offset_frames)

"""The join's state as a checkpoint stores it, and its upgrade from earlier releases."""

from dataclasses import dataclass, field
from typing import Any

from vqstream.schemas.results import EventRow
from vqstream.schemas.state import StateCodec, rename_keys

from .attribution import AttributionState
from .buffer.clock import ChannelClock
from .buffer.sequencer import SequencerState
from .buffer.skew import Lags
from .buffer.timeline import TimelineState
from .link_state import LinkState


@dataclass(slots=True)
class JoinState:
    clock: ChannelClock = field(default_factory=ChannelClock)
    sequencers: dict[str, SequencerState] = field(default_factory=dict)
    timelines: dict[str, TimelineState] = field(default_factory=dict)
    links: dict[str, LinkState] = field(default_factory=dict)
    blame: AttributionState = field(default_factory=AttributionState)
    lags: Lags = field(default_factory=Lags)
    unwritten: list[EventRow] = field(default_factory=list)
    """The incidents that were open on links which have left the configuration."""


def _upgrade_v1(state: Any) -> None:
    state.update(lags={"since_ms": state["clock"]["now_ms"], "least": {}, "previous": {}}, unwritten=[])
    for sequencer in state["sequencers"].values():
        sequencer["mid_run"] = False
    for timeline in state["timelines"].values():
        rename_keys(timeline, takes="runs", first_take="first_run", heard_ms="last_seen_ms")
        for run in timeline["runs"]:
            run["id"] = run["form"].split("'")[1]
    for event in state["blame"]["held"]:
        event["runs"] = []
    for link in state["links"].values():
        link.setdefault("rests_until", 0)  # version 1 was written with it and without
        link.update(align=None, numbering=None, skew_ms=0, leftover=None, freeze={"open": None, "held": None})
        link["scoring"].update(cadences={}, mismatched=[])
        rename_keys(link, given_up="expired")
        rename_keys(link["scoring"], calibrating="calibration")
        for cursor in link["cursors"]:
            rename_keys(cursor, take="run")
        low_quality = link["scoring"]["low_quality"]
        for model in [model for model, worst in low_quality["worst"].items() if worst is None]:
            del low_quality["worst"][model]  # version 1 wrote an infinite score as null
            low_quality["open"][model]["details"] = f"{model} gave a score that is not a finite number"


STATE = StateCodec("join", JoinState, _upgrade_v1)

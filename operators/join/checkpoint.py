"""Upgrades the join's state from the checkpoints of earlier releases."""

from typing import Any


def upgrade_v1(state: Any) -> None:
    state.update(lags={"since_ms": state["clock"]["now_ms"], "least": {}, "previous": {}}, unwritten=[])
    for sequencer in state["sequencers"].values():
        sequencer["mid_run"] = False
    for take in (take for timeline in state["timelines"].values() for take in timeline["takes"]):
        take["run"] = take["form"].split("'")[1]
    for event in state["blame"]["held"]:
        event["runs"] = []
    for link in state["links"].values():
        link.setdefault("rests_until", 0)  # version 1 was written with it and without
        link.update(align=None, numbering=None, skew_ms=0, leftover=None)
        link["scoring"].update(cadences={}, mismatched=[])
        low_quality = link["scoring"]["low_quality"]
        for model in [model for model, worst in low_quality["worst"].items() if worst is None]:
            del low_quality["worst"][model]  # version 1 wrote an infinite score as null
            low_quality["open"][model]["details"] = f"{model} gave a score that is not a finite number"

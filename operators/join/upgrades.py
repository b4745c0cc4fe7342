"""Upgrades the join's state from the checkpoints of earlier releases."""

from typing import Any


def upgrade_v1(state: Any) -> None:
    for sequencer in state["sequencers"].values():
        sequencer["mid_run"] = False
    for link in state["links"].values():
        link.setdefault("rests_until", 0)  # version 1 was written with it and without

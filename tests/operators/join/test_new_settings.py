"""A worker that restarts with other settings, while the taps go on."""

from dataclasses import replace

import numpy as np
import pytest

from support.records import START_US, Alarmed, batches, programme, settings
from vqstream.operators.models.catalogue import MODELS, method_for
from vqstream.schemas.features import Ending
from vqstream.schemas.picture import Picture

PICTURES = programme(500)
NOISY = list((PICTURES + np.random.default_rng(0).choice([-6, 6], (500, 32, 32))).clip(0, 255).astype(np.uint8))
"""At 33 dB."""
STRICT = {"j240": {"threshold": 40}}
DECIDED = 225
"""Of the 260 frames before the change. A round that needs no search decides 25 once 51 have come."""


def changed(before, after, *, feeds=None, sent=("j240", "signal"), between=lambda: None, **keys):
    """20 s on air, with new settings after 10.4 s."""
    feeds = feeds or dict.fromkeys("ab", PICTURES)
    keys = {"live": True, "ending": Ending.STOPPED, "models": sent} | keys
    records = sorted((r for node in feeds for r in batches(node, feeds[node], **keys)), key=lambda r: r.time_us)

    def pictures(batch, at):
        return Picture(feeds[batch.node][batch.first + at], None, 8, 0, 0)

    joined, cut = Alarmed(pictures=pictures, **before), 52 * len(feeds)
    joined.play(*(record for record in records[:cut] if record.node in joined.settings.nodes))
    between()
    joined.settings = settings(**after)
    for at, record in enumerate(record for record in records[cut:] if record.node in joined.settings.nodes):
        if at % 13 == 0:
            joined.restart()
        joined.play(record)
    return joined


def windows(joined, model, link="ab"):
    """Each one's first frame, and the one after its last."""
    rows = [row for row in joined.scores if row.spec.model == model and "".join(row.link[1:]) == link]
    return [((row.time_us - START_US) // 40_000, (row.time_us + row.duration_us - START_US) // 40_000) for row in rows]


def covered(joined, model, link="ab"):
    return [frame for span in windows(joined, model, link) for frame in range(*span)]


def test_a_model_that_is_added_starts_and_leaves_the_others_as_they_were():
    steady, joined = changed({}, {}), changed({}, {"models": ["j240", "psnr"]})
    assert [row for row in joined.scores if row.spec.model == "j240"] == steady.scores
    assert covered(joined, "psnr") == list(range(DECIDED, 500))


@pytest.mark.parametrize(("old", "new"), [("psnr", "j240"), ("j240", "psnr")])
def test_one_model_takes_over_from_another(old, new):
    joined = changed({"models": [old], old: {"window_s": 3}}, {"models": [new]})
    assert (covered(joined, old), covered(joined, new)) == (list(range(DECIDED)), list(range(DECIDED, 500)))


def test_a_model_of_one_node_is_added_and_removed():
    both = {"models": ["j240", "signal"]}
    assert covered(changed({}, both), "signal", "bb")[-240:] == list(range(260, 500))
    assert covered(changed(both, {}), "signal", "bb") == list(range(250))


def test_a_model_that_the_taps_do_not_send_is_one_mismatch():
    joined = changed({}, {"models": ["j240", "rr-ms-ssim"]})
    assert [event.details for event in joined.events] == [
        "news/a sends no rr-ms-ssim features: restart its tap with this configuration"
    ]


@pytest.mark.parametrize(("old_s", "new_s"), [(3, 1), (1, 3)])
def test_each_frame_is_in_one_window_when_their_length_changes(old_s, new_s):
    joined = changed({"j240": {"window_s": old_s}}, {"j240": {"window_s": new_s}})
    assert covered(joined, "j240") == list(range(500))
    assert (DECIDED, DECIDED + 25 * new_s) in windows(joined, "j240")


@pytest.mark.parametrize("after", [{"models": ["psnr"]}, {"j240": {"threshold": 0}}], ids=["model", "threshold"])
def test_an_incident_and_its_alarm_end_with_their_setting(after):
    joined = changed(STRICT, after, feeds={"a": PICTURES, "b": NOISY})
    assert (joined.incidents, joined.raised, joined.standing) == (
        [("low_quality", 200)],
        [("ab", "low_quality")],
        [],
    )


def test_an_incident_is_written_when_its_node_leaves():
    joined = changed({"nodes": list("abc")} | STRICT, STRICT, feeds={"a": PICTURES, "b": PICTURES, "c": NOISY})
    assert [(event.link[1:], event.frames, event.first_link) for event in joined.events] == [
        (("b", "c"), 200, True),
        (("a", "c"), 200, False),
    ]
    assert (covered(joined, "j240"), joined.standing) == (list(range(500)), [])


def test_a_model_whose_package_is_upgraded_is_reported(monkeypatch):
    def upgrade():
        monkeypatch.setitem(MODELS, "j240", replace(MODELS["j240"], version=99))
        method_for.cache_clear()

    joined = changed({}, {}, between=upgrade)
    assert (joined.incidents, joined.statuses) == ([("mismatch", 0)], {"matched": 500})


def test_another_way_of_aligning_is_no_fault_of_the_link():
    """The labels are 10 frames out, which only the pictures show."""
    lax = {"j240": {"threshold": 0}}
    joined = changed({"align": "timecode"} | lax, lax, feeds={"a": PICTURES[:490], "b": PICTURES[10:]})
    assert joined.pairs[-200:] == [(at + 10, at) for at in range(280, 480)]
    assert joined.incidents == []

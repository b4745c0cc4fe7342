"""A plugin's scores: those that are not finite, and those of one node."""

import json
import subprocess
import sys
from dataclasses import asdict

import pytest

from support.cli import TIMEOUT_S
from support.level_model import AT_NODE, MARKS, ON_LINK, SPOILS_DETAILS, marked
from support.records import PAL, Alarmed, batches, programme
from support.release import TESTS, environment
from support.shared import ROOT
from vqstream.operators.join import ChannelJoin
from vqstream.operators.models.catalogue import MODELS, method_for
from vqstream.streams.comparison.summary import SummaryBuilder

PICTURES = programme(300)
MOS = {"kind": "cubic", "scores": [0, 255], "coefficients": [1, 4, 0, 0]}


@pytest.fixture(autouse=True)
def installed(monkeypatch):
    for model in (AT_NODE, ON_LINK):
        monkeypatch.setitem(MODELS, model.name, model)
    yield
    method_for.cache_clear()


def on_air(model, shown):
    """With a restart after each record."""
    keys = {"models": [model], model: {"threshold": 100, "mos": MOS}}
    joined, sides = Alarmed(**keys), {"a": PICTURES, "b": shown}
    records = [record for node, pictures in sides.items() for record in batches(node, pictures, live=True, **keys)]
    for record in sorted(records, key=lambda record: record.time_us):
        joined.play(record).restart()
    return joined


def summary(joined):
    tally = SummaryBuilder(joined.settings, PAL)
    tally.add(joined.rows)
    return json.loads(json.dumps(asdict(tally.summary()), allow_nan=False))


@pytest.mark.parametrize("model", ["link-level", "node-level"])
@pytest.mark.parametrize("mark", MARKS, ids=MARKS.values())
def test_a_score_that_is_not_finite_is_null_with_a_reason(model, mark):
    joined = on_air(model, PICTURES[:150] + marked(PICTURES[150:200], mark) + PICTURES[200:])
    rows = [row for row in joined.scores if row.link.to_node == "b"]
    reason = f"{model} gave a score that is not a finite number: it is null"
    assert [at for at, row in enumerate(rows) if row.score.value is None] == [6, 7]
    for row in rows[6:8]:
        assert (row.mos, row.within_threshold, row.score.damage_map, row.score.parts) == (
            None,
            None,
            None,
            {"frames": 25},
        )
        assert reason in row.score.notes
    assert (joined.events, joined.alarms) == ([], [])
    found = summary(joined)
    assert (found["scores"][model]["value"], reason in found["notes"]) == (None, True)
    assert found["missed"] == [f"{model} gave no score to set against its threshold of 100"]


IN_THE_RELEASE = """
import runpy, sys
from support.records import Joined, batches, programme
from vqstream.operators.models import MODELS

marked = (plugin := runpy.run_path(sys.argv[1]))["marked"]
MODELS["link-level"], pictures = plugin["ON_LINK"], programme(300)
keys = {"models": ["link-level"], "link-level": {"threshold": 100}}
theirs = batches("b", marked(pictures[:200], 241) + pictures[200:], **keys)
print(Joined(*batches("a", pictures, **keys), *theirs[:30], **keys).join.save())
"""


def test_the_first_release_s_checkpoint_of_an_infinite_score_loads():
    command = [sys.executable, "-c", IN_THE_RELEASE, ROOT / "tests/support/level_model.py"]
    saved = subprocess.check_output(command, env=environment(), cwd=TESTS, text=True, timeout=TIMEOUT_S)
    assert '"worst":{"link-level":null}' in saved
    keys = {"models": ["link-level"], "link-level": {"threshold": 100}}
    ours, theirs = batches("a", PICTURES, **keys), batches("b", marked(PICTURES[:200], 241) + PICTURES[200:], **keys)
    joined = Alarmed(*ours, *theirs[:30], **keys)
    joined.join = ChannelJoin("news", joined.settings, saved)
    joined.restart()
    assert joined.feed(*theirs[30:]).statuses == {"matched": 300}
    assert [event.details for event in joined.events] == ["link-level gave a score that is not a finite number"]


def test_a_part_or_a_map_that_is_not_finite_leaves_the_score():
    joined = on_air("link-level", marked(PICTURES[:25], SPOILS_DETAILS) + PICTURES[25:])
    first, found = joined.scores[0].score, summary(joined)
    assert first.value == pytest.approx(sum(picture.mean() for picture in PICTURES[:25]) / 25, abs=0.5)
    assert (first.parts, first.damage_map) == ({"frames": 25}, None)
    assert (found["scores"]["link-level"]["parts"], found["missed"]) == ({}, [])
    assert "link-level gave a part, peak, that is not a finite number: it is left out" in found["notes"]


def test_a_model_of_one_node_alarms_while_its_fault_lasts():
    joined = on_air("node-level", PICTURES[:100] + [picture // 2 for picture in PICTURES[100:250]] + PICTURES[250:])
    raised, cleared = joined.alarms
    assert (raised.link[1:], raised.model, raised.timecode) == (("b", "b"), "node-level", "00:00:04:00")
    # Each comes with the last frame of the first window that shows the change.
    assert [(alarm.decided_us - raised.time_us) // 40_000 for alarm in (raised, cleared)] == [24, 174]
    assert (cleared.id, joined.incidents) == (raised.id, [("low_quality", 150)])

"""Delay, disorder, duplicates, silence and restarts."""

import random
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.edits import random_edit
from support.records import Joined, batches, programme
from vqstream.schemas import RecordError
from vqstream.schemas.features import Ending
from vqstream.schemas.tables import to_tables

PICTURES = programme(2500)
MODES = ["auto", "timecode", "content", "off"]


def diagonal(count, start=0):
    return [(at, at) for at in range(start, start + count)]


def tables(joined):
    return {name: sorted(map(repr, table.to_pylist())) for name, table in to_tables(joined.rows, []).items()}


def live(node, pictures, **keys):
    return batches(node, pictures, live=True, **{"ending": None} | keys)


@pytest.mark.parametrize("align", MODES)
def test_a_delay_of_thirty_seconds_is_absorbed(align):
    sides = live("a", PICTURES[:1500], ending=Ending.STOPPED), live("b", PICTURES[:1500], delay_s=30)
    joined = Joined(align=align).play(*sides[0], *sides[1]).wait(40)
    assert joined.pairs == diagonal(1500)
    assert joined.events == []


def test_a_live_link_is_decided_within_seconds():
    joined = Joined().play(*live("a", PICTURES[:500]), *live("b", PICTURES[:475], delay_s=1))
    assert len(joined.pairs) >= 475 - 3 * 25


@pytest.mark.parametrize("as_live", [False, True], ids=["file", "backlog"])
def test_a_node_that_runs_ahead_loses_nothing(as_live):
    joined = Joined(max_delay_s=10)
    for node in "ab":
        for record in batches(node, PICTURES, live=as_live):
            joined.now_ms += 100  # twice real time, so the other node is silent for 50 s
            joined.feed(record)
    assert joined.statuses == {"matched": 2500}


def test_an_outage_of_the_broker_is_not_a_silent_node():
    ours, theirs = live("a", PICTURES[:1500]), live("b", PICTURES[:1500], delay_s=2)
    joined = Joined(max_delay_s=5).play(*ours[:60], *theirs[:50])
    joined.now_ms += 48_000
    joined.feed(*ours[60:], *theirs[50:]).wait(10)
    assert joined.statuses == {"matched": 1500}


def test_a_timestamp_years_ahead_loses_nothing():
    ours, theirs = live("a", PICTURES[:300]), live("b", PICTURES[:300], delay_s=5)
    joined = Joined().play(*ours[:20])
    joined.rows += joined.join.feed(ours[20], 10**6, 10**13)
    assert joined.play(*ours[21:], *theirs).wait(40).statuses == {"matched": 300}


def test_a_silent_node_s_frames_go_missing_after_the_wait_in_bounded_memory():
    ours = live("a", PICTURES)
    joined = Joined(max_delay_s=5, grace_s=1).play(*ours[:100], *live("b", PICTURES[:400]))
    assert "missing" not in joined.statuses
    sizes = [joined.play(*ours[start : start + 100]).join.size for start in range(100, 500, 100)]
    assert max(sizes) == min(sizes)
    joined.wait(10)
    assert joined.statuses == {"matched": 400, "missing": 2100}
    assert joined.incidents == [("missing", 2100), ("silent_node", 2100)]
    assert (joined.join.size, joined.join.unsettled) == (0, False)


def test_a_silent_reference_is_not_blamed_on_the_link():
    joined = Joined(max_delay_s=5).play(*live("a", PICTURES[:200]), *live("b", PICTURES[:600], delay_s=1)).wait(10)
    assert joined.statuses == {"matched": 200, "unseen": 400}
    assert joined.incidents == [("silent_node", 400)]


@pytest.mark.parametrize("first_label", [0, None], ids=["timecode", "none"])
@pytest.mark.parametrize("slow", "ab")
def test_a_backlog_that_outlasts_the_wait_is_late_and_then_matches_again(slow, first_label):
    sides = {
        "a": live("a", PICTURES, first_label=first_label),
        "b": live("b", PICTURES, first_label=first_label, delay_s=1),
    }
    prompt = sides["b" if slow == "a" else "a"]
    joined = Joined(max_delay_s=5).play(*prompt[:400], *sides[slow][:50])
    joined.feed(*sides[slow][50:400]).play(*prompt[400:], *sides[slow][400:]).wait(10)
    statuses = joined.statuses
    assert statuses.keys() == {"matched", "late", "missing" if slow == "b" else "unseen"}
    assert statuses["matched"] + statuses["late"] == 2500
    assert joined.pairs[-600:] == diagonal(600, 1900)


def test_past_the_buffer_s_limit_frames_are_unseen_and_not_missing():
    joined = Joined(max_buffer_mb=1)
    for record in batches("a", PICTURES):
        assert joined.feed(record).join.size <= 1e6
    joined.feed(*batches("b", PICTURES))
    statuses = joined.statuses
    assert statuses.keys() == {"matched", "unseen", "late"}
    assert statuses["matched"] > 500
    assert ("overflow", statuses["unseen"]) in joined.incidents
    assert all(ours == theirs for ours, theirs in joined.pairs)


@pytest.mark.parametrize("node", "ab")
@pytest.mark.parametrize("count", [1, 20, 120])
def test_a_tap_s_own_drops_are_not_blamed_on_the_link(node, count):
    pictures = {"a": PICTURES[:400], "b": PICTURES[:400]}
    pictures[node][100 : 100 + count] = [None] * count
    joined = Joined().play(*(r for n in "ab" for r in live(n, pictures[n], ending=Ending.STOPPED))).wait(40)
    assert joined.statuses == {"matched": 400 - count, "unseen": count}
    assert [(event.link[1:], event.kind, event.frames) for event in joined.events] == [
        ((node, node), "tap_drop", count)
    ]


@pytest.mark.parametrize("node", "ab")
def test_a_drop_longer_than_the_horizon_in_a_backlog(node):
    pictures = {"a": PICTURES[:1000], "b": PICTURES[:1000]}
    pictures[node][100:700] = [None] * 600
    sides = (live(n, pictures[n], ending=Ending.STOPPED, first_label=None) for n in "ab")
    assert len(Joined(*next(sides), *next(sides), max_delay_s=5).wait(10).pairs) == 400


def test_records_that_never_come_are_a_gap():
    theirs = batches("b", PICTURES[:200])
    joined = Joined(*batches("a", PICTURES[:200]), *theirs[:10], *theirs[12:], max_delay_s=5).wait(10)
    assert joined.statuses == {"matched": 190, "unseen": 10}
    assert joined.incidents == [("gap", 10)]


def test_a_record_that_comes_after_its_gap_was_closed_is_refused():
    ours = live("a", PICTURES[:500])
    joined = Joined(max_delay_s=5).play(*ours[:10], *ours[11:])
    with pytest.raises(RecordError, match="frames 50 to 54 came after"):
        joined.feed(ours[10])


@pytest.mark.parametrize("node", "ab")
@pytest.mark.parametrize("ending", [None, Ending.STOPPED], ids=["killed", "stopped"])
def test_a_tap_that_restarts_costs_only_the_frames_that_it_did_not_see(node, ending):
    other = live("b" if node == "a" else "a", PICTURES[:800], first_label=None)
    first = live(node, PICTURES[:300], first_label=None, ending=ending)
    second = live(node, PICTURES[400:800], first_label=None, run="again", delay_s=16)
    joined = Joined().play(*other, *first, *second).wait(40)
    assert joined.statuses == {"matched": 700, "unseen": 100}


def test_files_that_are_tapped_again_are_scored_again():
    joined = Joined()
    for run in ("one", "two"):
        joined.feed(*batches("a", PICTURES[:100], run=run), *batches("b", PICTURES[:95], run=run))
    assert joined.statuses == {"matched": 190, "missing": 10}


def test_two_taps_with_one_name_are_reported():
    one, two = live("a", PICTURES[:200], run="one"), live("a", PICTURES[:200], run="two")
    joined = Joined().play(*one[:5], *two)
    with pytest.raises(RecordError, match="do two taps use the name a"):
        joined.feed(one[5])


def test_a_chain_s_links_are_its_neighbours_and_first_to_last():
    joined = Joined(*(record for node in "dcba" for record in batches(node, PICTURES[:50])), nodes=list("abcd"))
    assert sorted("".join(row.link[1:]) for row in joined.scores) == ["ab", "ab", "ad", "ad", "bc", "bc", "cd", "cd"]


def test_nodes_that_disagree_are_reported_and_not_scored():
    joined = Joined(*batches("a", PICTURES[:50]), *batches("b", PICTURES[:50], j240={"block": "16x16"}))
    assert [event.details for event in joined.events] == [
        "news/b sends block 16x16 but news/a sends 8x8: set j240.block alike on both"
    ]
    assert (joined.scores, set(joined.column("j240_mse"))) == ([], {None})


def test_a_malformed_payload_is_refused_and_changes_nothing():
    (record, *_), joined = batches("a", PICTURES[:50]), Joined()
    before = joined.join.save()
    with pytest.raises(RecordError, match="does not fit"):
        joined.feed(replace(record, features={spec: [b"x"] * 5 for spec in record.features}))
    assert joined.join.save() == before


def edited_sides(rng, **keys):
    shown = random_edit(rng, 250, edits=rng.randint(0, 3))
    theirs = [PICTURES[frame.picture + 1000 * frame.advert] for frame in shown]
    labels = [frame.picture for frame in shown] if rng.random() < 0.5 else None
    keys |= {"record_ms": rng.choice([40, 200, 1000])}
    return shown, batches("a", PICTURES[:250], **keys), batches("b", theirs, labels=labels, **keys)


def disturbed(rng, records):
    """With duplicates, and each record up to `spread` places from its own."""
    records = [record for record in records for _ in range(rng.choice([1, 1, 1, 2]))]
    spread = rng.choice([0, 3, 1000])
    return [record for _, record in sorted(enumerate(records), key=lambda item: item[0] + rng.uniform(0, spread))]


@given(st.integers(0, 10**9), st.sampled_from(MODES))
def test_rows_do_not_depend_on_order_duplicates_or_restarts(seed, align):
    rng = random.Random(seed)
    shown, ours, theirs = edited_sides(rng)
    plain, shaken = Joined(*ours, *theirs, align=align), Joined(align=align)
    for record in disturbed(rng, sorted(ours + theirs, key=lambda record: record.time_us)):
        shaken.feed(record)
        if rng.random() < 0.1:
            shaken.restart()
    assert tables(shaken) == tables(plain)
    assert [ours for _, ours, _ in plain.frames if ours is not None] == list(range(250))
    assert [theirs for *_, theirs in plain.frames if theirs is not None] == list(range(len(shown)))


@given(st.integers(0, 10**9), st.sampled_from(MODES))
def test_each_frame_gets_one_status_whatever_the_delays(seed, align):
    """Live, with waits that run out. A join that restarts gives the same rows."""
    rng = random.Random(seed)
    shown, *sides = edited_sides(rng, live=True, ending=rng.choice([None, *Ending]))
    schedule = []
    for records in sides:
        delay_ms = rng.uniform(0, 6000)
        for record in records:
            delay_ms += rng.choice([0] * 30 + [4000])
            schedule += [(40 * record.first + delay_ms, record)] * rng.choice([1, 1, 1, 2])
    keys = {"align": align, "max_delay_s": rng.choice([1, 3, 30]), "grace_s": 0}
    steady, restarted = Joined(**keys), Joined(**keys)
    for at_ms, record in sorted(schedule, key=lambda item: item[0]):
        for joined in (steady, restarted):
            joined.wait(max(0, int(at_ms - joined.now_ms)) // 1000)
            joined.now_ms = int(at_ms)
            joined.feed(record)
        if rng.random() < 0.1:
            restarted.restart()
    assert steady.wait(35).rows == restarted.wait(35).rows
    assert [ours for _, ours, _ in steady.frames if ours is not None] == list(range(250))
    assert [theirs for *_, theirs in steady.frames if theirs is not None] == list(range(len(shown)))
    assert not steady.join.unsettled

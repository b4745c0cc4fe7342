"""Taps that are restarted, doubled by mistake, or given several recordings."""

from contextlib import suppress

import pytest

from support.records import Alarmed, Joined, batches, programme
from support.video import footage, luma
from vqstream.schemas import RecordError
from vqstream.schemas.features import Ending

PICTURES = programme(1500)
ENDINGS = pytest.mark.parametrize("ending", [None, Ending.STOPPED, Ending.FINISHED], ids=["kill", "sigterm", "eof"])


def tapped(node, start, end, *, pictures=PICTURES, delay_s=1, labelled=False, **keys):
    """A live tap that sees these frames of the programme. Node b sees each `delay_s` after node a."""
    keys = {"live": True, "ending": None, "run": f"{node}{start}", "first_label": start if labelled else None} | keys
    return batches(node, pictures[start:end], delay_s=start / 25 + delay_s * (node == "b"), **keys)


def other(node):
    return "b" if node == "a" else "a"


def played(*records, restarts=False):
    """As a worker does, it goes on after a record that is refused."""
    joined = Alarmed(max_delay_s=10)
    for at, record in enumerate(sorted(records, key=lambda record: record.time_us)):
        with suppress(RecordError):
            joined.play(record)
        if restarts and at % 7 == 0:
            joined.restart()
    return joined


@ENDINGS
@pytest.mark.parametrize("node", "ab")
@pytest.mark.parametrize(("gap", "delay_s", "labelled"), [(3, 0, False), (100, 1, False), (60, 6, True)])
def test_a_restart_is_unmeasured_time(node, ending, gap, delay_s, labelled):
    keys = {"delay_s": delay_s, "labelled": labelled}
    runs = *tapped(node, 0, 210, ending=ending, **keys), *tapped(node, 210 + gap, 600, ending=Ending.STOPPED, **keys)
    joined = played(*runs, *tapped(other(node), 0, 600, ending=Ending.STOPPED, **keys))
    assert joined.statuses == {"matched": 600 - gap, "unseen": gap}
    assert (joined.events, joined.alarms) == ([], [])


@pytest.mark.parametrize(("node", "ending"), [("a", None), ("a", Ending.STOPPED), ("b", Ending.STOPPED)])
def test_a_restart_that_outlasts_the_wait_is_a_silent_node_and_no_fault_of_the_link(node, ending):
    runs = *tapped(node, 0, 200, ending=ending, delay_s=6), *tapped(node, 700, 1500, ending=Ending.STOPPED, delay_s=6)
    joined = played(*runs, *tapped(other(node), 0, 1500, ending=Ending.STOPPED, delay_s=6))
    assert joined.statuses == {"matched": 1000, "unseen": 500}
    assert {each.kind for each in (*joined.events, *joined.alarms)} == {"silent_node"}


@pytest.mark.parametrize("delay_s", [1, 6])
@pytest.mark.parametrize("first", "ab")
def test_both_taps_restarted_in_turn(first, delay_s):
    spans = {first: ((0, 200), (260, 600)), other(first): ((0, 230), (330, 600))}
    joined = played(
        *(
            r
            for node in "ab"
            for span in spans[node]
            for r in tapped(node, *span, ending=Ending.STOPPED, delay_s=delay_s)
        )
    )
    assert joined.statuses == {"matched": 200 + 270, "unseen": 30 + 70}
    assert (joined.events, joined.alarms) == ([], [])


def test_a_restart_in_a_scene_that_repeats_itself():
    """The juggler's next throws look like those that the reference's tap did not see."""
    keys = {"pictures": list(map(luma, footage("juggle_720p24.mp4", 240))), "ending": Ending.STOPPED}
    joined = played(*tapped("a", 0, 50, **keys), *tapped("a", 170, 240, **keys), *tapped("b", 0, 240, **keys))
    assert (joined.statuses, joined.events, joined.alarms) == ({"matched": 120, "unseen": 120}, [], [])


def test_taps_that_are_stopped_a_moment_apart():
    joined = played(*tapped("a", 0, 200, ending=Ending.STOPPED), *tapped("b", 0, 210, ending=Ending.STOPPED))
    assert (joined.statuses, joined.events) == ({"matched": 200, "unseen": 10}, [])


def test_timecode_still_shows_a_slip_across_a_restart():
    theirs = *tapped("b", 0, 200, labelled=True), *tapped("b", 300, 500, first_label=303)
    assert played(*tapped("a", 0, 500, labelled=True), *theirs).incidents == [("slip", 3)]


@ENDINGS
@pytest.mark.parametrize("node", "ab")
@pytest.mark.parametrize("length", [20, 1100])
def test_a_second_tap_that_comes_and_goes_costs_nothing(node, ending, length):
    """The longer one sends more records than a node may have waiting."""
    end = 300 + length
    both = [record for each in "ab" for record in tapped(each, 0, end, ending=Ending.STOPPED)]
    joined = played(*both, *tapped(node, 100, 100 + length, ending=ending, record_ms=40))
    assert joined.statuses == {"matched": end}
    assert (joined.events, joined.alarms, joined.join.size) == ([], [], 0)


@ENDINGS
@pytest.mark.parametrize("node", "ab")
@pytest.mark.parametrize("survivor", ["first", "second"])
def test_whichever_of_two_taps_is_left_carries_on(node, ending, survivor):
    """The first is held up for 3 s, in which the second takes its place."""
    spans = (
        {"first": (0, 800), "second": (100, 400)} if survivor == "first" else {"first": (0, 400), "second": (100, 800)}
    )
    runs = {
        name: tapped(node, *span, ending=Ending.STOPPED if name == survivor else ending) for name, span in spans.items()
    }
    if survivor == "first":
        del runs["first"][20:35]
    records = *runs["first"], *runs["second"], *tapped(other(node), 0, 800, ending=Ending.STOPPED)
    joined = played(*records)
    assert joined.statuses.keys() <= {"matched", "unseen"}
    assert joined.statuses["matched"] >= 800 - 3 * 25
    assert (joined.events, joined.alarms) == ([], [])
    assert played(*records, restarts=True).rows == joined.rows


def recording(node, start, end):
    return tapped(node, start, end, delay_s=0, live=False, ending=Ending.FINISHED)


@pytest.mark.parametrize("node", "ab")
def test_two_recordings_are_paired_with_the_one_that_spans_them(node):
    joined = Joined(*recording(node, 0, 100), *recording(node, 150, 300), *recording(other(node), 0, 300))
    assert (joined.statuses, joined.events) == ({"matched": 250, "unseen": 50}, [])


@pytest.mark.parametrize("node", "ab")
def test_a_second_recording_is_paired_while_the_other_end_is_still_being_read(node):
    joined = Joined().play(*recording(node, 0, 100), *recording(node, 150, 400), *recording(other(node), 0, 400))
    assert joined.statuses["matched"] >= 350 - 5  # the other end may be one record ahead


@pytest.mark.parametrize(("node", "lost"), [("a", "extra"), ("b", "missing")])
def test_a_second_recording_that_comes_after_its_partners_were_decided_is_late(node, lost):
    joined = Joined(*recording(other(node), 0, 300), *recording(node, 0, 100), *recording(node, 150, 300))
    assert joined.statuses == {"matched": 100, lost: 200, "late": 150}
    assert [
        f"tap the recordings of {node} before" in each.details for each in joined.events if each.kind == "late"
    ] == [True]
    assert joined.feed(*recording("a", 500, 600), *recording("b", 500, 600)).statuses["matched"] == 200


@pytest.mark.parametrize("node", "ab")
def test_a_recording_that_the_other_end_lacks_does_not_take_the_next_one_s_partner(node):
    joined = Joined(*recording(node, 0, 100), *recording(node, 1200, 1300), *recording(other(node), 1200, 1300))
    assert joined.statuses == {"matched": 100, "unseen": 100}


def test_a_recording_s_rows_owe_nothing_to_the_delay_of_the_one_before():
    first = *recording("a", 0, 100), *batches("b", PICTURES[:100], delay_s=7, run="first")
    second = *recording("a", 500, 600), *batches("b", programme(30, 1) + PICTURES[500:600], delay_s=20, run="second")
    assert Joined(*first, *second).column("time_us")[100:] == Joined(*second).column("time_us")

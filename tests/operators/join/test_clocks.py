"""Clocks that are slow, fast or stepped: a tap's, and the broker's."""

from dataclasses import replace

import numpy as np
import pytest

from support.records import START_US, Alarmed, batches, programme

PICTURES, WRONG = programme(1800), programme(1000, seed=1)


def tapped(node, pictures, *, at_s=0, error_s=0, from_s=0, **keys):
    """Each record and when it is sent. From `from_s` on, the tap's clock is ahead by `error_s`."""
    timed = []
    for record in batches(
        node, pictures, **{"live": True, "ending": None, "first_label": None, "delay_s": at_s} | keys
    ):
        sent_ms = (record.time_us - START_US) // 1000
        error_us = 10**6 * error_s * (sent_ms >= 1000 * from_s)
        times_us = [time_us + error_us for time_us in record.times_us]
        timed.append((sent_ms, replace(record, time_us=record.time_us + error_us, times_us=times_us)))
    return timed


def played(*taps, broker=lambda sent_ms: sent_ms, restarts=False, **keys):
    joined = Alarmed(**{"max_delay_s": 10} | keys)
    for at, (sent_ms, record) in enumerate(sorted((each for tap in taps for each in tap), key=lambda each: each[0])):
        joined.now_ms = broker(sent_ms)
        joined.feed(record)
        if restarts and at % 11 == 0:
            joined.restart()
    return joined


def notes(joined):
    return {note for row in joined.scores for note in row.score.notes if "clock" in note}


@pytest.mark.parametrize("error_s", [-60, 60, -86400])
@pytest.mark.parametrize("node", "ab")
def test_a_link_locks_once_the_feed_is_right_whatever_a_node_s_clock(node, error_s):
    feeds = {"a": PICTURES[:1600], "b": WRONG + PICTURES[1000:1600]}
    joined = played(*(tapped(each, feeds[each], error_s=error_s * (each == node)) for each in "ab"))
    assert joined.pairs[:500] == [(at, at) for at in range(1000, 1500)]
    way = "ahead of" if (error_s > 0) == (node == "b") else "behind"
    (note,) = notes(joined)
    assert note.startswith(f"the clock at b is {abs(error_s)} s {way} that at a")


def test_clocks_that_agree_get_no_note_whatever_the_link_s_delay():
    joined = played(tapped("a", PICTURES[:750]), tapped("b", PICTURES[:500], at_s=9))
    assert (len(joined.scores) > 15, notes(joined)) == (True, set())


@pytest.mark.parametrize(("before_s", "after_s"), [(0, -86400), (86400, 0), (0, 86400)])
@pytest.mark.parametrize("run", ["restarted", "same"])
@pytest.mark.parametrize("node", "ab")
def test_a_clock_stepped_while_its_node_was_silent(node, run, before_s, after_s):
    """The node is silent from 10 s to 30 s, and has 10 s to recover."""
    first = tapped(node, PICTURES[:250], error_s=before_s)
    rest = tapped(node, PICTURES[750:1800], at_s=30, error_s=after_s, run="again")
    if run == "same":
        rest = [(sent_ms, replace(record, run=node, first=record.first + 250)) for sent_ms, record in rest]
    joined = played(first, rest, tapped("b" if node == "a" else "a", PICTURES[:1800]))
    assert {pair[node == "a"] for pair in joined.pairs} >= set(range(1000, 1400))


@pytest.mark.parametrize(
    ("node", "error_s", "from_s"), [("b", -60, 0), ("b", 600, 0), ("a", -86400, 6), ("b", -86400, 6)]
)
def test_blame_allows_for_skew(node, error_s, from_s):
    frozen = PICTURES[:500] + PICTURES[499:500] * 50 + PICTURES[550:1100]
    feeds = {"a": PICTURES[:1100], "b": PICTURES[:1100], "c": frozen}
    taps = [tapped(each, feed, error_s=error_s * (each == node), from_s=from_s) for each, feed in feeds.items()]
    joined = played(*taps, nodes=list("abc"))
    blamed = sorted(("".join(event.link[1:]), event.kind, event.first_link) for event in joined.events)
    assert (blamed, joined.raised) == ([("ac", "freeze", False), ("bc", "freeze", True)], [("bc", "freeze")])
    assert played(*taps, nodes=list("abc"), restarts=True).rows == joined.rows


def test_an_incident_that_waits_for_its_blame_is_written_although_every_clock_is_stepped_back():
    """Each link is at 32 dB for a stretch, which makes 26 dB from first to last."""
    signs = np.random.default_rng(0).choice([-1, 1], (100, 32, 32))
    worn = ((PICTURES[150:250] + signs * error).clip(0, 255).astype(np.uint8) for error in (0, 6, 12))
    feeds = ([*PICTURES[:150], *stretch, *PICTURES[250:750]] for stretch in worn)
    taps = (tapped(node, feed, error_s=-86400, from_s=14) for node, feed in zip("abc", feeds, strict=True))
    joined = played(*taps, nodes=list("abc"), j240={"threshold": 29})
    assert [(event.link[1:], event.kind, event.first_link) for event in joined.events] == [
        (("a", "c"), "low_quality", True)
    ]


@pytest.mark.parametrize("step_s", [-86400, -60, 60, 86400])
def test_a_step_of_the_broker_s_clock_changes_nothing(step_s):
    taps = [tapped(node, PICTURES[:400]) for node in "abcd"]
    stepped = played(*taps, nodes=list("abcd"), broker=lambda sent_ms: sent_ms + 1000 * step_s * (sent_ms >= 8000))
    assert (stepped.rows, stepped.alarms) == (played(*taps, nodes=list("abcd")).rows, [])

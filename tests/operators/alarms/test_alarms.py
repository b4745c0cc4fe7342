"""Planted faults: their rows, their alarms and their blame."""

import random
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.records import START_US, Alarmed, Joined, batches, programme
from vqstream.schemas import InputError
from vqstream.schemas.features import Ending
from vqstream.schemas.picture import Picture
from vqstream.schemas.tables import to_tables

PICTURES, ADVERT = programme(400), programme(100, seed=1)
BLACK = np.full((32, 32), 16, np.uint8)
START, LENGTH, LEAST = 150, 50, 12
FRAME_US = 40_000


def noisy(pictures, psnr):
    """With an error of one size at every pixel, which is the PSNR by its definition."""
    signs = np.random.default_rng(0).choice([-1, 1], (len(pictures), 32, 32))
    return list((np.array(pictures) + signs * 255 / 10 ** (psnr / 20)).round().clip(0, 255).astype(np.uint8))


def spoilt(fault, pictures=PICTURES, start=START, length=LENGTH):
    middle = {
        "freeze": lambda: [pictures[start - 1]] * length,
        "black": lambda: [BLACK] * length,
        "low_quality": lambda: noisy(pictures[start : start + length], 21),
        "missing": list,
        "no_lock": lambda: ADVERT[:length],
    }[fault]()
    return [*pictures[:start], *middle, *pictures[start + length :]]


def on_air(*feeds, delay_s=1, **keys):
    keys = {"live": True, "ending": Ending.STOPPED} | keys
    return [r for at, feed in enumerate(feeds) for r in batches("abcd"[at], feed, delay_s=at * delay_s, **keys)]


def rows(joined):
    return sorted(("".join(event.link[1:]), event.kind, event.first_link) for event in joined.events)


@pytest.mark.parametrize("align", ["auto", "timecode", "off"])
@pytest.mark.parametrize("fault", ["freeze", "black", "low_quality"])
def test_a_fault_is_one_row_and_one_alarm_from_the_record_that_completes_it(fault, align):
    threshold = {"j240": {"threshold": 0}} if fault == "freeze" else {}  # without content, frozen frames are scored
    joined = Alarmed(align=align, **threshold).play(*on_air(PICTURES, spoilt(fault)))
    (event,), (raised, cleared) = joined.events, joined.alarms
    span = START_US + START * FRAME_US, START_US + (START + LENGTH) * FRAME_US
    assert (event.kind, event.frames, (event.time_us, event.end_time_us)) == (fault, LENGTH, span)
    assert (raised.kind, raised.raised, raised.time_us, raised.timecode) == (fault, True, span[0], "00:00:06:00")
    assert event.model == raised.model == ("j240" if fault == "low_quality" else None)
    assert (cleared.id, cleared.raised, cleared.end_time_us) == (raised.id, False, span[1])
    for alarm, edge in ((raised, START), (cleared, START + LENGTH)):
        frame = (alarm.decided_us - START_US - 1_000_000) // FRAME_US
        assert frame // 5 == (edge + LEAST - 1) // 5


@pytest.mark.parametrize("record_ms", [40, 200, 1000])
@pytest.mark.parametrize("length", [20, 200])
def test_a_pause_is_a_freeze_as_long_as_its_row_and_then_a_slip(length, record_ms):
    paused = [*PICTURES[:START], *[PICTURES[START - 1]] * length, *PICTURES[START:]]
    joined = Alarmed(record_ms=record_ms).play(*on_air(PICTURES, paused, record_ms=record_ms))
    assert (joined.raised, joined.standing) == ([("ab", "freeze"), ("ab", "slip")], [])
    (cleared,) = (alarm for alarm in joined.alarms if alarm.kind == "freeze" and not alarm.raised)
    row = joined.events[0]
    assert (row.kind, row.frames, row.time_us, row.end_time_us) == (
        "freeze",
        length,
        cleared.time_us,
        cleared.end_time_us,
    )


def test_a_model_that_needs_the_pictures_does_not_wait_for_the_join_either():
    shown = {"a": PICTURES, "b": spoilt("low_quality")}

    def pictures(batch, at):
        return Picture(shown[batch.node][batch.first + at], None, 8, 0, 0)

    joined = Alarmed(models=["psnr"], psnr={"threshold": 30}, pictures=pictures).play(*on_air(*shown.values()))
    raised, cleared = joined.alarms
    assert (raised.model, raised.timecode, joined.incidents) == ("psnr", "00:00:06:00", [("low_quality", LENGTH)])
    for alarm, edge in ((raised, START), (cleared, START + LENGTH)):
        assert (alarm.decided_us - START_US - 1_000_000) // FRAME_US // 5 == (edge + LEAST - 1) // 5


@pytest.mark.parametrize("fault", ["freeze", "black", "low_quality"])
def test_files_raise_the_same_alarms(fault):
    joined = Alarmed(*batches("a", PICTURES), *batches("b", spoilt(fault)))
    assert (joined.raised, joined.standing) == ([("ab", fault)], [])


@pytest.mark.parametrize(
    ("length", "labelled", "kinds"),
    [(50, True, ["missing"]), (50, False, ["missing", "slip"]), (1, True, []), (1, False, ["slip"])],
)
def test_lost_frames_are_no_drop_in_quality(length, labelled, kinds):
    labels = [*range(START), *range(START + length, 400)]
    theirs = batches("b", spoilt("missing", length=length), labels=labels if labelled else None, live=True, delay_s=3)
    joined = Alarmed().play(*batches("a", PICTURES, live=True), *theirs)
    assert ([kind for _, kind in joined.raised], joined.standing) == (kinds, [])
    assert ("missing", length) in joined.incidents
    assert all(alarm.decided_us <= START_US + 3e6 + (START + 5) * FRAME_US for alarm in joined.alarms if alarm.raised)


def test_another_programme_is_a_lost_lock():
    joined = Alarmed().play(*on_air(PICTURES, spoilt("no_lock")))
    assert (joined.raised, joined.standing) == ([("ab", "no_lock")], [])
    never = Alarmed(max_delay_s=2).play(*on_air(PICTURES, programme(400, seed=2)))
    assert (never.raised, never.standing) == ([("ab", "no_lock")], [])


@pytest.mark.parametrize("fault", ["freeze", "black", "low_quality"])
def test_a_fault_shorter_than_the_minimum_is_no_alarm(fault):
    joined = Alarmed(alarms={"min_duration_s": 2.5}).play(*on_air(PICTURES, spoilt(fault)))
    assert (joined.alarms, joined.incidents) == ([], [("freeze", LENGTH)] * (fault == "freeze"))


def test_a_fault_in_the_source_is_not_blamed_on_a_link():
    fade = [(16 + (picture - 16.0) * (1 - at / 30)).astype(np.uint8) for at, picture in enumerate(PICTURES[250:280])]
    source = [*spoilt("freeze")[:250], *fade, *[BLACK] * 50, *PICTURES[330:]]
    joined = Alarmed(nodes=list("abc")).play(*on_air(source, noisy(source, 42), noisy(source, 40)))
    assert (joined.alarms, joined.events) == ([], [])


def test_a_still_at_the_start_does_not_make_a_delay_a_freeze():
    source = [PICTURES[0]] * 200 + PICTURES[:200]
    joined = Alarmed().play(*on_air(source, source, delay_s=3, first_label=None))
    assert joined.alarms == []


@pytest.mark.parametrize(("hysteresis", "lengths"), [(0, [25, 25]), (4, [100])])
def test_hysteresis_makes_one_incident_of_a_score_that_hovers(hysteresis, lengths):
    levels = [45] * 6 + [27, 32, 27, 32] + [45] * 6
    shown = [p for second, psnr in enumerate(levels) for p in noisy(PICTURES[25 * second :][:25], psnr)]
    joined = Joined(*batches("a", PICTURES), *batches("b", shown), j240={"threshold": 30, "hysteresis": hysteresis})
    assert joined.incidents == [("low_quality", frames) for frames in lengths]
    assert [(row.threshold, row.within_threshold) for row in joined.scores] == [(30, psnr > 30) for psnr in levels]


def test_a_model_that_ranks_nothing_takes_no_threshold():
    with pytest.raises(InputError, match=r"delta\.threshold: delta does not rank pictures"):
        Joined(delta={"threshold": 1})


@pytest.mark.parametrize("delay_s", [0, 3])
@pytest.mark.parametrize("link", ["ab", "bc", "cd"])
@pytest.mark.parametrize("fault", ["freeze", "black", "low_quality"])
def test_only_the_first_link_is_blamed(fault, link, delay_s):
    feeds = [PICTURES if node < link[1] else spoilt(fault) for node in "abcd"]
    joined = Alarmed(nodes=list("abcd")).play(*on_air(*feeds, delay_s=delay_s))
    assert (joined.raised, joined.standing) == ([(link, fault)], [])
    assert rows(joined) == sorted([(link, fault, True), ("ad", fault, False)])


@cache
def worn():
    """Each link is at 32 dB for a stretch, in the same direction, which makes 26 dB from first to last."""
    return [[*PICTURES[:START], *noisy(PICTURES[START:250], psnr), *PICTURES[250:]] for psnr in (100, 32, 26)]


@pytest.mark.parametrize("live", [True, False])
def test_a_loss_that_only_adds_up_is_blamed_on_the_whole_chain(live):
    joined = Alarmed(nodes=list("abc"), j240={"threshold": 29}).play(*on_air(*worn(), live=live))
    assert (rows(joined), joined.raised) == ([("ac", "low_quality", True)], [("ac", "low_quality")])


@settings(max_examples=15)
@given(st.integers(0, 10**9))
def test_blame_does_not_depend_on_order_or_restarts(seed):
    rng = random.Random(seed)
    feeds = list(worn())
    for place in rng.sample([1, 2], rng.randint(0, 2)):
        fault, start = rng.choice(["freeze", "black", "low_quality", "missing"]), rng.randint(30, 280)
        feeds[place:] = [spoilt(fault, feed, start, 30) for feed in feeds[place:]]
    queues = [batches(node, feed) for node, feed in zip("abc", feeds, strict=True)]
    keys = {"nodes": list("abc"), "j240": {"threshold": 29}, "max_delay_s": 1}
    plain, shaken = Joined(*(record for queue in queues for record in queue), **keys), Alarmed(**keys)
    weights = [rng.choice([1, 1, 30]) for _ in queues]
    while any(queues):
        (queue,) = rng.choices(queues, [weight * bool(queue) for weight, queue in zip(weights, queues, strict=True)])
        shaken.feed(queue.pop(0))
        if rng.random() < 0.05:
            shaken.restart()
    ours, theirs = (sorted(map(repr, to_tables(each.rows, [])["events"].to_pylist())) for each in (plain, shaken))
    assert ours == theirs != []
    assert (shaken.standing, shaken.join.unsettled) == ([], False)


def test_a_restart_sends_the_same_alarms():
    broken = spoilt("black", spoilt("low_quality", start=100), start=250)
    steady, restarted = Alarmed(nodes=list("abc")), Alarmed(nodes=list("abc"))
    for record in sorted(on_air(PICTURES, broken, spoilt("freeze", broken, 330)), key=lambda record: record.time_us):
        steady.play(record)
        restarted.play(record).restart()
    assert steady.raised == [("ab", "low_quality"), ("ab", "black"), ("bc", "freeze")]
    assert restarted.alarms == steady.alarms
    assert len({alarm.id for alarm in steady.alarms}) == 3


def test_a_lost_feed_is_one_silent_node_until_it_returns():
    source = programme(1000)
    joined = Alarmed(nodes=list("abc"), max_delay_s=5)
    records = on_air(source, source[:200], source[:200], ending=None)
    joined.play(*(record for record in records if record.first < 700))
    assert (joined.raised, joined.standing) == ([("bb", "silent_node")], ["silent_node"])
    assert joined.alarms[0].timecode == "00:00:08:00"
    keys = {"live": True, "first_label": 700, "run": "again"}
    back = [r for node, delay_s in (("b", 29), ("c", 30)) for r in batches(node, source[700:], delay_s=delay_s, **keys)]
    joined.play(*(record for record in records if record.first >= 700), *back)
    assert (joined.raised, joined.standing) == ([("bb", "silent_node")], [])


def test_a_dead_tap_is_blamed_once_in_the_rows():
    joined = Alarmed(nodes=list("abc"), max_delay_s=3).play(*on_air(PICTURES, PICTURES[:100], PICTURES, ending=None))
    assert joined.raised == [("bb", "silent_node")]
    assert [row for row in rows(joined.wait(8)) if row[1] == "silent_node" and row[2]] == [("ab", "silent_node", True)]


def test_ticks_find_that_every_node_is_silent_and_then_are_not_needed():
    joined = Alarmed().play(*on_air(PICTURES[:100], PICTURES[:100], ending=None))
    assert joined.wait(3).watcher.unsettled
    assert joined.alarms == []
    assert (joined.wait(4).raised, joined.watcher.unsettled) == ([("aa", "silent_node")], False)


def test_an_alarm_is_cleared_when_its_input_ends_or_its_join_is_lost():
    feeds = PICTURES[:200], spoilt("black")[:200]
    ended, lost = Alarmed().play(*on_air(*feeds)), Alarmed().play(*on_air(*feeds, ending=None))
    assert (ended.raised, ended.standing, lost.standing) == ([("ab", "black")], [], ["black"])
    lost.alarms += lost.watcher.release()
    assert lost.standing == []


@pytest.mark.parametrize("fault", ["freeze", "black", "low_quality"])
def test_a_fault_is_imminent_from_a_record_before_its_alarm_until_then(fault):
    """The worker fetches records sooner meanwhile."""
    joined, imminent = Alarmed(), []
    for record in sorted(on_air(PICTURES, spoilt(fault)), key=lambda record: record.time_us):
        if joined.play(record).watcher.imminent and record.node == "b":
            imminent.append(record.end)
    raised_by = (joined.alarms[0].decided_us - START_US - 1_000_000) // FRAME_US + 1
    assert imminent in ([raised_by - 5], [raised_by - 10, raised_by - 5])

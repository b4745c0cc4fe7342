"""Which frames are paired, on real footage that has been through an encoder."""

import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.edits import random_edit
from support.records import PAL, Joined, batches, programme
from support.video import flat, footage, luma, read_clip, write_clip
from vqstream.schemas import Timebase

TEN = PAL.parse("10:00:00:00")
BLOCK = {"j240": {"block": "16x16"}}
NTSC = Fraction(30000, 1001)
RATES = [Fraction(24000, 1001), *map(Fraction, (24, 25, 30, 50, 60)), NTSC, 2 * NTSC]


@pytest.fixture
def source():
    return list(footage(count=240))


@pytest.fixture
def advert():
    return list(footage("dog_720p2997.mp4", count=240))


@pytest.fixture
def link(tmp_path):
    """Encodes the processed frames, and joins them with the reference."""

    def link(reference, processed, labels=(TEN, TEN), timebases=(PAL, PAL), **keys):
        coded = read_clip(write_clip(tmp_path / "coded.mov", processed, crf=26, preset="veryfast", threads=1))
        ours = batches("a", [*map(luma, reference)], first_label=labels[0], timebase=timebases[0], **BLOCK)
        return Joined(
            *ours, *batches("b", [*map(luma, coded)], first_label=labels[1], timebase=timebases[1], **BLOCK), **keys
        )

    return link


def found(joined):
    """The ways in which pairs were found, with their offsets."""
    return {pair for pair in zip(joined.column("aligned_by"), joined.column("offset_frames"), strict=True) if pair[0]}


def pairs_of(pictures):
    return [(picture, at) for at, picture in enumerate(pictures) if picture is not None]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ((TEN, TEN), ("timecode", 0)),
        ((TEN, TEN + 1), ("content", 1)),
        ((TEN, TEN - 3 * 90_000), ("content", -3 * 90_000)),
        ((TEN, None), ("content", 0)),
        ((None, TEN), ("content", 0)),
        ((None, None), ("content", 0)),
    ],
)
def test_pictures_decide_whatever_the_labels_say(link, source, labels, expected):
    joined = link(source[:80], source[:80], labels)
    assert (joined.pairs, found(joined), joined.events) == (pairs_of(range(80)), {expected}, [])


def test_pictures_one_frame_late(link, source):
    joined = link(source[1:81], source[:80])
    assert (joined.pairs, found(joined)) == ([(at, at + 1) for at in range(79)], {("content", 1)})


def test_a_frame_removed_and_the_end_cut(link, source):
    joined = link(source[:60], source[:20] + source[21:55])
    assert [ours for status, ours, _ in joined.frames if status == "missing"] == [20, 55, 56, 57, 58, 59]
    assert joined.statuses == {"matched": 54, "missing": 6}
    assert joined.incidents == [("missing", 1), ("slip", 1), ("missing", 5)]


def test_a_frame_shown_twice_and_another_dropped(link, source):
    joined = link(source[:60], source[:16] + source[15:35] + source[36:60])
    assert joined.statuses == {"matched": 59, "repeated": 1, "missing": 1}
    assert joined.pairs == pairs_of([*range(16), None, *range(16, 35), *range(36, 60)])


@pytest.mark.parametrize("frames", [3, 100])
@pytest.mark.parametrize("skips", [True, False], ids=["the reference moves on", "a pause"])
def test_a_freeze(link, source, frames, skips):
    resumed = 50 + frames * skips
    joined = link(source, source[:50] + [source[49]] * frames + source[resumed:])
    assert joined.statuses == {"matched": 290 - resumed, "repeated": frames}
    assert joined.pairs == pairs_of([*range(50), *[None] * frames, *range(resumed, 240)])
    assert joined.incidents == [("freeze", frames)] + [("slip", frames)] * (not skips)


@pytest.mark.parametrize("covered", [0, 100])
@pytest.mark.parametrize("max_delay_s", [30, 0.5], ids=["within the horizon", "beyond it"])
def test_a_local_advert(link, source, advert, covered, max_delay_s):
    length = 100 if covered or max_delay_s == 30 else 50
    joined = link(source, source[:60] + advert[:length] + source[60 + covered :], max_delay_s=max_delay_s, grace_s=0)
    assert joined.pairs == pairs_of([*range(60), *[None] * length, *range(60 + covered, 240)])
    assert (joined.statuses["extra"], joined.statuses["missing"]) == (length, covered)


def test_an_encoder_that_restarts_and_sends_a_second_again(link, source):
    joined = link(source, source[:100] + source[75:])
    assert [ours for ours, _ in joined.pairs] == list(range(240))
    assert all(theirs - ours == (25 if theirs >= 100 else 0) for ours, theirs in joined.pairs)


def test_a_slow_drift(link, source):
    kept = [at for at in range(240) if at % 40 != 20]
    assert link(source, [source[at] for at in kept]).pairs == pairs_of(kept)


@pytest.mark.parametrize("labels", [(TEN, TEN + 75), (TEN, TEN), (None, None)])
def test_a_feed_that_starts_three_seconds_late_is_not_at_fault(link, source, labels):
    joined = link(source, source[75:], labels)
    assert (joined.statuses, joined.events) == ({"matched": 165, "unseen": 75}, [])
    assert joined.pairs == pairs_of(range(75, 240))


@pytest.mark.parametrize("labels", [(TEN, TEN), (None, None)])
@pytest.mark.parametrize("black", [False, True], ids=["still", "black"])
@pytest.mark.parametrize("at", [0, 40])
def test_the_lock_holds_through_ten_seconds_without_motion(link, source, black, labels, at):
    pictures = source[:at] + [flat(16) if black else source[at]] * 250 + source[at:80]
    joined = link(pictures, pictures, labels)
    assert (joined.pairs, joined.events) == (pairs_of(range(330)), [])


@pytest.mark.parametrize("labels", [(TEN, TEN), (None, None)])
@pytest.mark.parametrize("frames", [10, 30, 60])
def test_black_on_the_link_is_not_taken_for_the_programme_s_next_black(link, source, labels, frames):
    pictures = source[:150] + [flat(16)] * 70 + source[150:]
    joined = link(pictures, pictures[:45] + [flat(16)] * frames + pictures[45 + frames :], labels)
    assert joined.pairs == pairs_of(range(310))


def test_black_against_black_with_a_logo_is_scored(link):
    logo = flat(16)
    logo[10:35, 260:310] = 235
    joined = link([flat(16)] * 60, [logo] * 60, (None, None))
    assert joined.pairs == pairs_of(range(60))
    assert joined.scores[0].score.parts["mse"] == pytest.approx(219**2 * 25 * 50 / (320 * 180), rel=0.5)


def test_a_tap_that_starts_late_in_a_still_is_not_at_fault(link, source):
    pictures = [source[0]] * 150 + source[:80]
    joined = link(pictures, pictures[60:], (None, None))
    assert joined.statuses == {"matched": 170, "unseen": 60}
    assert joined.pairs[-79:] == [(at + 60, at) for at in range(91, 170)]


def test_the_lock_holds_through_cuts_and_loops(link, source, advert):
    pictures = source[:30] + advert[:20] * 8 + source[100:130] + advert[:20]
    joined = link(pictures, pictures, (None, None))
    assert (joined.pairs, joined.events) == (pairs_of(range(240)), [])


@pytest.mark.parametrize("frames", [2, 60])
def test_ruined_pictures_are_scored_as_damage(link, source, frames):
    ruined = [np.vstack([frame[:70], 255 - frame[70:]]) for frame in source[50 : 50 + frames]]
    joined = link(
        source, source[:50] + ruined + source[50 + frames : 150] + [flat(16)] * frames + source[150 + frames :]
    )
    assert joined.pairs == pairs_of(range(240))


@pytest.mark.parametrize(("crf", "certain"), [(18, {True}), (47, {False})])
def test_pairs_are_uncertain_where_coding_hides_the_motion(tmp_path, crf, certain):
    slow = footage("flower_540p2997.mp4", 75)
    coded = read_clip(write_clip(tmp_path / "coded.mov", slow, crf=crf, preset="veryfast", threads=1))
    joined = Joined(*batches("a", [*map(luma, slow)]), *batches("b", [*map(luma, coded)]))
    assert set(joined.column("certain")) - {None} == certain


def test_each_pair_has_its_own_verdict():
    """One frame lies between its picture and the last, as when an encoder predicts a repeat from both sides."""
    pictures = programme(100)
    blended = (0.55 * pictures[40] + 0.45 * pictures[39]).round().astype(np.uint8)
    joined = Joined(*batches("a", pictures), *batches("b", [*pictures[:40], blended, *pictures[41:]]))
    assert joined.pairs == pairs_of(range(100))
    assert [at for at, certain in enumerate(joined.column("certain")) if not certain] == [40]


def test_neighbours_that_are_the_same_picture_leave_a_pair_certain(link, source):
    pictures = source[:40] + [source[40]] * 60 + source[40:80]
    assert set(link(pictures, pictures).column("certain")) == {True}


@pytest.mark.parametrize("rates", [(25, 50), (50, 25)])
def test_pairs_are_certain_across_a_change_of_rate(rates):
    pictures = programme(200)
    sides = [
        batches(node, pictures[:: 50 // rate], timebase=Timebase(Fraction(rate)))
        for node, rate in zip("ab", rates, strict=True)
    ]
    assert set(Joined(*sides[0], *sides[1]).column("certain")) - {None} == {True}


def test_one_frozen_frame_in_a_slow_scene_is_found_or_its_pair_is_uncertain(link):
    slow = list(footage("bbb_1080p24.mp4", 200))
    joined = link(slow, [*slow[:100], slow[99], *slow[101:]])
    assert joined.incidents == [("freeze", 1)]
    assert joined.pairs == pairs_of([*range(100), None, *range(101, 200)])
    slower = link(slow, [*slow[:64], slow[63], *slow[65:]])
    assert slower.column("certain")[64] is not True


def test_an_insert_that_begins_as_a_round_ends_leaves_the_frames_before_it_paired(link, advert):
    city = list(footage("city_405p25.mpg", 190))[110:]
    joined = link(city, advert[:20] + city[10:37] + advert[20:70] + city[37:])
    assert joined.pairs == pairs_of([*[None] * 20, *range(10, 37), *[None] * 50, *range(37, 80)])


def test_a_logo_and_wrong_levels_do_not_disturb_the_lock(link, source):
    branded = [(frame * 0.85 + 20).astype(np.uint8) for frame in source]
    for frame in branded:
        frame[10:35, 260:310] = 235
    assert link(source, branded[7:100] + branded[101:], (None, None)).pairs == pairs_of(
        [*range(7, 100), *range(101, 240)]
    )


@pytest.mark.parametrize("labels", [(TEN, TEN), (None, None)])
def test_unrelated_programmes_are_not_scored(link, source, advert, labels):
    joined = link(source, advert, labels)
    assert (joined.statuses, joined.scores) == ({"unlocked": 480}, [])
    assert [event.kind for event in joined.events] == ["no_lock"]


@pytest.mark.parametrize("clip", ["juggle_720p24.mp4", "blocks_720p2997.mp4", "friday_480p30.mp4", "city_405p25.mpg"])
def test_another_stretch_of_the_same_scene_is_not_scored(link, clip):
    assert link(footage(clip, 60), footage(clip, 60, start=110)).pairs == []


@pytest.mark.parametrize("align", ["auto", "timecode"])
@pytest.mark.parametrize("halved", "ab")
def test_fifty_against_twenty_five(link, source, halved, align):
    sides = [(source[::2], TEN, PAL) if node == halved else (source, 2 * TEN, Timebase(Fraction(50))) for node in "ab"]
    pictures, labels, timebases = zip(*sides, strict=True)
    joined = link(*pictures, labels, timebases, align=align)
    assert joined.pairs == [(at, 2 * at) if halved == "a" else (2 * at, at) for at in range(120)]
    assert (joined.statuses, joined.events) == ({"matched": 120, "converted": 120}, [])
    assert found(joined) == {("timecode", 0)}
    assert "the frame rate changes" in joined.scores[0].score.notes[0]


@pytest.mark.parametrize("rates", [(24, 30), (30, 25), (25, 50), (60, 24)])
def test_a_change_of_rate_by_dropping_or_repeating_frames(link, source, rates):
    shown = [int(at * rates[0] / rates[1]) for at in range(120 * rates[1] // rates[0])]
    timebases = [Timebase(Fraction(rate)) for rate in rates]
    joined = link(source[:120], [source[at] for at in shown], (None, None), timebases)
    assert [(ours, shown[theirs]) for ours, theirs in joined.pairs] == [(at, at) for at in sorted(set(shown))]
    assert (joined.statuses.keys(), joined.events) == ({"matched", "converted"}, [])


def test_timecode_finds_an_excerpt_beyond_the_horizon():
    pictures = programme(1500)
    whole, excerpt = batches("a", pictures, first_label=TEN), batches("b", pictures[1200:], first_label=TEN + 1200)
    assert Joined(*whole, *excerpt, max_delay_s=5).pairs == pairs_of(range(1200, 1500))
    whole, excerpt = batches("b", pictures, first_label=TEN), batches("a", pictures[1200:], first_label=TEN + 1200)
    assert Joined(*whole, *excerpt, max_delay_s=5).pairs == [(at, at + 1200) for at in range(300)]


@pytest.mark.parametrize("align", ["auto", "timecode"])
@pytest.mark.parametrize("same", ["digits", "count"])
def test_drop_frame_against_non_drop(align, same):
    dropping, plain, pictures = Timebase(NTSC, drop_frame=True), Timebase(NTSC), programme(200)
    first = dropping.parse("01:00:57;00")
    theirs = batches(
        "b", pictures, first_label=plain.parse("01:00:57:00") if same == "digits" else first, timebase=plain
    )
    joined = Joined(*batches("a", pictures, first_label=first, timebase=dropping), *theirs, align=align)
    assert (joined.pairs, joined.events, found(joined)) == (pairs_of(range(200)), [], {("timecode", 0)})
    assert joined.scores[0].score.notes == ("a has drop-frame timecode and b has non-drop timecode",)


@pytest.mark.parametrize("align", ["auto", "timecode"])
@pytest.mark.parametrize("timebase", [*map(Timebase, RATES), Timebase(NTSC, True), Timebase(2 * NTSC, True)], ids=repr)
def test_midnight_with_one_side_two_seconds_behind(timebase, align):
    pictures = programme(300)
    keys = {"first_label": timebase.day - 100, "timebase": timebase, "live": True}
    joined = Joined(align=align).play(*batches("a", pictures, **keys), *batches("b", pictures, delay_s=2, **keys))
    assert (joined.pairs, joined.events, found(joined)) == (pairs_of(range(300)), [], {("timecode", 0)})


@pytest.mark.parametrize("align", ["auto", "timecode"])
@pytest.mark.parametrize("short", "ab")
def test_labels_that_start_again_do_not_pair_old_frames_with_new(align, short):
    """One side lacks the last ten frames before the jump."""
    pictures, labels = programme(200), [*range(TEN, TEN + 100), *range(TEN + 50, TEN + 150)]
    kept = {node: [at for at in range(200) if node != short or not 90 <= at < 100] for node in "ab"}
    sides = [
        batches(node, [pictures[at] for at in kept[node]], labels=[labels[at] for at in kept[node]]) for node in "ab"
    ]
    joined = Joined(*sides[0], *sides[1], align=align)
    assert [(kept["a"][ours], kept["b"][theirs]) for ours, theirs in joined.pairs] == [(at, at) for at in kept[short]]


def test_timecode_alone_trusts_the_labels():
    pictures = programme(60)
    labels = [*range(20), 19, *range(20, 30), *range(32, 61)]
    joined = Joined(*batches("a", pictures), *batches("b", programme(60, seed=1), labels=labels), align="timecode")
    assert joined.statuses == {"matched": 58, "repeated": 1, "missing": 2, "extra": 1}


@given(st.integers(0, 10**9), st.sampled_from(["auto", "content"]))
def test_any_mix_of_edits_is_followed_exactly(seed, align):
    rng, pictures, advert = random.Random(seed), programme(300), programme(60, seed=1)
    shown = random_edit(rng, 300, edits=rng.randint(1, 6))
    theirs = batches("b", [(advert if frame.advert else pictures)[frame.picture] for frame in shown])
    expected = pairs_of([None if frame.advert or frame.again else frame.picture for frame in shown])
    assert Joined(*batches("a", pictures), *theirs, align=align).pairs == expected


def test_a_freeze_whose_last_frame_is_predicted_from_the_next_is_one_incident(link):
    slow = list(footage("bbb_720p25.mp4"))
    joined = link(slow, slow[:58] + slow[57:58] * 15 + slow[73:])
    assert [event.kind for event in joined.events] == ["freeze"]
    assert all(ours == theirs for ours, theirs in joined.pairs)


def test_a_picture_that_is_truly_shown_between_a_pause_and_a_loss_is_matched():
    pictures = programme(100)
    shown = [*pictures[:40], *[pictures[39]] * 14, pictures[40], *pictures[55:]]
    assert (40, 54) in Joined(*batches("a", pictures), *batches("b", shown)).pairs

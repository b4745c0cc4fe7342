"""Timecode that starts again while the pictures go on, and timecode on one side alone."""

import pytest

from support.records import PAL, Alarmed, batches, programme

TEN = PAL.parse("10:00:00:00")
PICTURES = programme(200)


def labelled(reset_at):
    return {"first_label": None} if reset_at is None else {"labels": [*range(TEN, TEN + reset_at), *range(200)]}


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("resets", [(60, 60), (60, 67), (60, 200), (200, 60), (60, None), (None, 60)])
def test_a_reset_is_no_slip(resets, live):
    sides = [batches(node, PICTURES, live=live, **labelled(at)) for node, at in zip("ab", resets, strict=True)]
    joined = Alarmed().play(*sides[0], *sides[1])
    assert (joined.pairs, joined.events, joined.raised) == ([(at, at) for at in range(200)], [], [])
    if None in resets:
        assert {*joined.column("offset_frames")[:60], *joined.column("offset_frames")[75:]} == {0}


def test_a_slip_after_a_reset_on_the_only_side_with_timecode_has_its_true_size():
    shown = PICTURES[:120] + PICTURES[123:]
    joined = Alarmed(*batches("a", PICTURES, **labelled(60)), *batches("b", shown, first_label=None))
    assert joined.incidents == [("missing", 3), ("slip", 3)]
    assert joined.events[1].details == "the offset went from 0 to -3 frames"


def test_a_restart_of_the_only_tap_with_timecode_is_no_slip():
    before = batches("a", PICTURES[:80], first_label=TEN, live=True)
    after = batches("a", PICTURES[100:], first_label=TEN + 100, live=True, run="again", delay_s=4.1)
    joined = Alarmed().play(*before, *after, *batches("b", PICTURES, first_label=None, live=True, delay_s=0.5))
    assert joined.statuses["matched"] == 180
    assert "slip" not in [event.kind for event in joined.events]

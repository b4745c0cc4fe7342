"""A live tap whose wall clock is stepped."""

from fractions import Fraction

import pytest

from support.records import PAL, START_US
from vqstream.streams.video.clock import FrameClock


@pytest.mark.parametrize("step_s", [-86400, -60, 60])
def test_frame_times_follow_a_step_of_the_wall_clock_and_no_frame_is_skipped(step_s):
    clock = FrameClock(None, live=True)
    arrivals = [START_US + 40_000 * at + 10**6 * step_s * (at >= 50) for at in range(100)]
    places = [clock.place(Fraction(at, 25), when, PAL, spliced=True) for at, when in enumerate(arrivals)]
    assert places == [(at, 0, when) for at, when in enumerate(arrivals)]

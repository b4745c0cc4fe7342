"""A live feed's frame times, against its timestamps and the wall clock."""

from fractions import Fraction

import numpy as np
import pytest

from support.records import PAL, START_US
from vqstream.schemas.timecode import Timebase
from vqstream.streams.video.timing.clock import FrameClock


@pytest.mark.parametrize(
    ("next_s", "arrived_s", "skipped", "time_s"),
    [
        (100.04, 0.3, 0, 0.04),  # jitter
        (100.04, 60, 0, 60),  # the sender paused
        (160, 60.2, 1499, 60),  # the network was away
        (1.4, 60, 1499, 60),  # the sender started again
        (5000, 0.1, 0, 0.04),  # a splice
    ],
)
def test_live_times_follow_the_timestamps_until_the_wall_clock_disagrees(next_s, arrived_s, skipped, time_s):
    clock, timebase = FrameClock(None, live=True), Timebase(Fraction(25))
    clock.place(Fraction(100), 10**15, timebase, spliced=True)
    place = clock.place(Fraction(str(next_s)), 10**15 + round(1e6 * arrived_s), timebase, spliced=True)
    assert (place.skipped, place.time_us) == (skipped, 10**15 + round(1e6 * time_s))


def test_times_come_back_to_the_clock_after_a_feed_was_held_up():
    clock, timebase = FrameClock(None, live=True), Timebase(Fraction(25))
    arrived = [140 * 40_000 if 40 <= n < 140 else n * 40_000 for n in range(200)]
    times = [clock.place(Fraction(n, 25), at, timebase, spliced=True).time_us for n, at in enumerate(arrived)]
    assert min(np.diff(times)) > 0
    assert times[-20:] == arrived[-20:]


@pytest.mark.parametrize("step_s", [-86400, -60, 60])
def test_frame_times_follow_a_step_of_the_wall_clock_and_no_frame_is_skipped(step_s):
    clock = FrameClock(None, live=True)
    arrivals = [START_US + 40_000 * at + 10**6 * step_s * (at >= 50) for at in range(100)]
    places = [clock.place(Fraction(at, 25), when, PAL, spliced=True) for at, when in enumerate(arrivals)]
    assert places == [(at, 0, when) for at, when in enumerate(arrivals)]

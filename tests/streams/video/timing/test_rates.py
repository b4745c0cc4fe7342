"""The frame rate and the frame numbers of streams whose timestamps are uneven, or whose headers mislead."""

from fractions import Fraction

import numpy as np
import pytest

from support.cadence import NTSC, jittered
from vqstream.schemas.timecode import Timebase
from vqstream.streams.video.timing.clock import FrameClock
from vqstream.streams.video.timing.rates import choose_rate


def in_ms(times_s):
    return [Fraction(round(1000 * each), 1000) for each in times_s]


def numbers(times_s, rate=30):
    clock = FrameClock(0, live=False)
    return np.array([clock.place(each, 0, Timebase(Fraction(rate)), spliced=False).number for each in in_ms(times_s)])


@pytest.mark.parametrize("rate", [10, 15, 24, 25, 30, 50, 60])
@pytest.mark.parametrize("stated", [[1000], [], [240, 90000]])
def test_a_rate_is_measured_through_jitter(rate, stated):
    count = min(64, 2 * rate + 1)
    rates = {choose_rate(list(map(Fraction, stated)), in_ms(jittered(count, rate, seed))) for seed in range(10)}
    assert rates == {rate}


@pytest.mark.parametrize(
    ("stated", "times_s", "expected"),
    [
        ([1000], np.arange(64) / float(NTSC), NTSC),
        ([1000], np.arange(3) * 5.0, Fraction(1, 5)),
        ([50, 25], np.arange(6) / 25, 25),  # the field rate
        ([30, 13], np.arange(21) / 10, 30),  # it begins slowly
        ([NTSC / 2], np.cumsum([0.1, 0.1] + [2 / float(NTSC)] * 30), NTSC / 2),  # one odd step
        ([NTSC, Fraction(2983, 100)], jittered(64), NTSC),
        ([120, Fraction(2983, 100)], jittered(64), 30),
        ([120, 27], np.cumsum([1 / 30] * 30 + [1 / 24] * 25), 30),  # the light fails
    ],
)
def test_which_rate_is_taken(stated, times_s, expected):
    assert choose_rate(list(map(Fraction, stated)), in_ms(times_s)) == expected


@pytest.mark.parametrize("seed", range(5))
def test_jitter_skips_no_number_and_a_loss_does(seed):
    times = jittered(300, seed=seed)
    assert numbers(times).tolist() == list(range(300))
    assert numbers(np.delete(times, range(100, 110)))[-1] == 299


@pytest.mark.parametrize("rate", [17, 24, 28])
def test_numbers_keep_up_with_a_slower_rate(rate):
    times = np.arange(300) / rate
    assert np.abs(numbers(times) - 30 * times).max() < 1


@pytest.mark.parametrize(("start_us", "expected"), [(None, [7_000_000, 9_000_000]), (0, [0, 40_000])])
def test_a_stated_date_is_the_time_unless_a_start_is_given(start_us, expected):
    clock, timebase = FrameClock(start_us, live=True), Timebase(Fraction(25))
    pictures = (Fraction(0), 10**9, 7_000_000), (Fraction(1, 25), 2 * 10**9, 9_000_000)
    times = [clock.place(at, arrived, timebase, spliced=True, utc_us=utc).time_us for at, arrived, utc in pictures]
    assert times == expected

from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vqstream.schemas import InputError, Timebase

NTSC, NTSC_60 = Fraction(30000, 1001), Fraction(60000, 1001)
RATES = [Fraction(24000, 1001), *map(Fraction, (24, 25, 30, 50, 60)), NTSC, NTSC_60]
TIMEBASES = [*map(Timebase, RATES), Timebase(NTSC, drop_frame=True), Timebase(NTSC_60, drop_frame=True)]


@pytest.mark.parametrize(
    ("rate", "timecode", "following"),
    [
        (NTSC, "00:00:59;29", "00:01:00;02"),
        (NTSC, "00:09:59;29", "00:10:00;00"),
        (NTSC_60, "00:00:59;59", "00:01:00;04"),
        (NTSC, "00:00:59:29", "00:01:00:00"),
        (NTSC, "23:59:59;29", "00:00:00;00"),
        (Fraction(50), "23:59:59:49", "00:00:00:00"),
    ],
)
def test_the_next_label(rate, timecode, following):
    timebase = Timebase.of(timecode, rate)
    assert timebase.format(timebase.parse(timecode) + 1) == following


def test_drop_frame_leaves_out_108_labels_an_hour():
    assert Timebase(NTSC, drop_frame=True).parse("01:00:00;00") == 108_000 - 108


@pytest.mark.parametrize("timebase", TIMEBASES, ids=repr)
def test_twenty_minutes_equal_a_plain_count(timebase):
    dropped = {30: 2, 60: 4}[timebase.nominal] if timebase.drop_frame else 0
    expected = [
        f"00:{minute:02}:{second:02}{';' if dropped else ':'}{frame:02}"
        for minute in range(21)
        for second in range(60)
        for frame in range(dropped if second == 0 and minute % 10 else 0, timebase.nominal)
    ]
    assert [timebase.format(label) for label in range(len(expected))] == expected


@pytest.mark.parametrize("timebase", TIMEBASES, ids=repr)
@given(st.integers(0, 10**7), st.integers(-(10**6), 10**6))
def test_labels_round_trip_and_measure_across_midnight(timebase, label, step):
    label %= timebase.day
    assert timebase.parse(timebase.format(label)) == label
    assert timebase.distance(label, (label + step) % timebase.day) == step


@pytest.mark.parametrize(
    ("timecode", "cause"),
    [
        ("00:01:00;00", "drop-frame has no such label"),
        ("24:00:00:00", "does not exist"),
        ("00:00:00:30", "does not exist at 29.97"),
        ("1:2:3", "not a timecode"),
    ],
)
def test_a_label_that_does_not_exist_is_refused(timecode, cause):
    with pytest.raises(InputError, match=cause):
        Timebase.of(timecode, NTSC).parse(timecode)

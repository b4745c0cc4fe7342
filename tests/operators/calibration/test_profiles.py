"""Profiles, their schedule, and the correction of a shift."""

import numpy as np
import pytest

from support.records import PAL
from vqstream.operators.calibration.correction import unshifted
from vqstream.operators.calibration.profiles import Profiles, Schedule
from vqstream.schemas.features import Shift
from vqstream.schemas.picture import Picture, Raster


@pytest.mark.parametrize("depth", [8, 10, 16])
def test_profiles_are_the_means_of_columns_and_rows(depth):
    padded = np.random.default_rng(depth).integers(0, 1 << depth, (37, 64), np.uint8 if depth == 8 else np.uint16)
    plane = padded[:, :51]
    packed = Profiles.of(Picture(plane, None, depth, 0, 0)).packed()
    for axis, means in enumerate(Profiles.read(packed, Raster(51, 37, PAL))):
        assert np.array_equal(means, np.floor(plane.mean(axis) * 2.0 ** (12 - depth) + 0.5))


@pytest.mark.parametrize(
    ("labels", "due"),
    [
        (range(80), [0, 6, 12, 18, 25, 50, 75]),
        (range(10, 90), [0, 6, 12, 15, 18, 40, 65]),
        ([3] * 80, [0, 6, 12, 18, 68]),
    ],
)
def test_profiles_are_published_on_the_second(labels, due):
    schedule = Schedule(25)
    assert [frame for frame, label in enumerate(labels) if schedule.due(frame, label)] == due


def test_timecode_that_stands_on_a_second_does_not_raise_the_bit_rate():
    schedule = Schedule(25)
    assert sum(schedule.due(frame, 0) for frame in range(250)) <= 4 + 10


def test_undoing_a_shift_moves_chroma_with_luma():
    luma = np.arange(64, dtype=np.uint8).reshape(8, 8)
    moved = unshifted(Picture(luma, (luma[:, ::2], luma[:, ::2]), 8, 0, 0), Shift(2, -1))
    assert np.array_equal(moved.luma[1:, :6], luma[:7, 2:])
    assert np.array_equal(moved.chroma[1][1:, :3], moved.luma[1:, :6:2])

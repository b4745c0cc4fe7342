"""J.341's parts against worked values and plain oracles, and the whole on timelines made by hand."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from support.pairs import PAL, grey
from support.video import flat, footage, luma
from vqstream.operators.models.descriptor import FramePair, Region
from vqstream.operators.models.j341 import J341, alignment, spatial, temporal
from vqstream.operators.models.j341.chosen import Knee
from vqstream.operators.models.picture_method import PicturePair
from vqstream.schemas.errors import InputError
from vqstream.schemas.results import Status
from vqstream.schemas.timecode import Timebase

FRAME_S = 0.04


def planes():
    return [luma(frame) for frame in footage(count=40)]


def pyramid(plane, depth=8):
    return None if plane is None else spatial.Pyramid.of(grey(plane, depth))


def spoiled(plane):
    """Blocks with steps between them, and less detail inside."""
    means = plane[:176].reshape(22, 8, -1, 8).mean(axis=(1, 3))
    return np.vstack([(0.8 * plane[:176] + 0.2 * np.kron(means, np.ones((8, 8)))).astype(np.uint8), plane[176:]])


def window(reference, processed, statuses=None, area=None, depth=8):
    statuses = statuses or [Status.MATCHED] * len(reference)
    height, width = next(plane for plane in [*reference, *processed] if plane is not None).shape
    method, history = J341.method({"width": width, "height": height}), J341.history(PAL)
    pairs = [
        PicturePair(status, pyramid(due), pyramid(shown, depth))
        for status, due, shown in zip(statuses, reference, processed, strict=True)
    ]
    rows = [method.inspect(pairs[max(0, at - history) : at + 1], area) for at in range(len(pairs))]
    return method, [FramePair(status, b"", b"", row) for status, row in zip(statuses, rows, strict=True)]


def score(*arguments, **options):
    method, frame_pairs = window(*arguments, **options)
    return method.score(frame_pairs, PAL)


def held(start, stop, status=Status.REPEATED):
    source = planes()
    picture = None if status is Status.MISSING else source[max(0, start - 1)]
    processed = [picture if start <= at < stop else plane for at, plane in enumerate(source)]
    return score(source, processed, [status if start <= at < stop else Status.MATCHED for at in range(len(source))])


def halved(plane):
    height, width = (side // 2 for side in plane.shape)
    return plane[: 2 * height, : 2 * width].reshape(height, 2, width, 2).mean(axis=(1, 3))


@pytest.mark.parametrize(
    ("value", "knee", "expected"),
    [(4, (4, 0.05, 0.2), 0.05), (8, (4, 0.05, 0.2), 0.7026), (0.1, (0.048, 0.2, 40), 0.9912)],
)
def test_the_s_curve_at_the_standard_s_parameters(value, knee, expected):
    assert temporal.s_curve(np.array([value]), Knee(*knee))[0] == pytest.approx(expected, abs=5e-5)
    low, zero, before, after, high = temporal.s_curve(
        np.array([-1, 0, knee[0] - 1e-7, knee[0] + 1e-7, 1e9]), Knee(*knee)
    )
    assert (low, zero, (after - before) / 2e-7, high) == pytest.approx((0, 0, knee[2], 1), rel=1e-4)


@pytest.mark.parametrize(
    ("repeated", "expected"),
    [
        ([], 4.90),
        (range(126, 130), 4.62),
        (range(126, 150), 4.32),
        (range(126, 175), 3.96),
        *(([at for at in range(250) if at % times], mos) for times, mos in [(2, 4.46), (3, 2.77), (5, 1.14)]),
    ],
)
def test_worked_scores_of_holds_in_ten_seconds_of_strong_motion(repeated, expected):
    repeats, none = np.isin(np.arange(250), repeated).astype(float), np.zeros(250)
    jerks = temporal.jerkiness(repeats, np.append(np.full(250, 20), 0), FRAME_S)
    assert temporal.qualities(none, none, none, jerks, FRAME_S).mos == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(("starts", "expected"), [([20], 0.114), ([20, 28], 0.144), ([20, 120], 0.225)])
def test_worked_values_of_lingering_bursts(starts, expected):
    bursts = np.isin(np.arange(250), np.add.outer(starts, range(4))).astype(float)
    assert temporal.lingering(bursts, FRAME_S).mean() == pytest.approx(expected, abs=0.0005)


def test_a_doubtful_repeat_counts_by_its_probability():
    assert temporal.repetition(np.array([0, 0.005, 0.0125, 0.015, 9])) == pytest.approx([1, 1, 0.25, 0, 0])
    never, maybe, surely = (temporal.jerkiness(np.array([0, 1, p, 1, 0]), np.full(6, 9), FRAME_S) for p in (0, 0.25, 1))
    assert maybe == pytest.approx(0.75 * never + 0.25 * surely)


@pytest.mark.parametrize(
    ("series", "usual", "burst"), [(0, 0.04, 0.04 + (0.04 + 0.2) / 2), (1, 2, 2 + (2 + 4) / 2), (1, 30, 30 + 17)]
)
def test_only_damage_above_the_usual_level_is_transient(series, usual, burst):
    """Each burst stands at its map's knee, 0.1, so it lingers a tenth as much as the worked burst above."""
    damage = np.zeros((4, 250))
    damage[series] = usual
    assert temporal.qualities(*damage, FRAME_S).steadiness == pytest.approx(1)
    damage[series, 20:24] = burst
    assert temporal.qualities(*damage, FRAME_S).steadiness == pytest.approx(1 - 0.0114, abs=5e-5)


def test_the_three_steady_degradations_multiply():
    at_knees = np.array([[0.07], [4], [0.1], [0]])
    assert temporal.qualities(*at_knees, FRAME_S).coding == pytest.approx(0.9 * 0.95 * 0.9)


def test_the_pyramid_and_motion_agree_with_plain_means():
    first, second = (plane[:-1, :-3] for plane in planes()[:2])
    assert np.array_equal(pyramid(first).r1, halved(first))
    assert np.array_equal(pyramid(first).r2, halved(halved(first)))
    expected = np.sqrt(np.mean((halved(halved(first)) - halved(halved(second))) ** 2))
    assert spatial.motion(pyramid(first), pyramid(second)) == pytest.approx(expected, rel=1e-6)


def test_blockiness_agrees_with_plain_logarithms():
    def phases(plane):
        steps = (np.log1p((abs(np.diff(halved(plane), axis=axis)) - 2).clip(0)) for axis in (0, 1))
        profiles = [each.sum(axis=1 - axis) for axis, each in enumerate(steps)]
        return np.mean([sorted([each[::2].mean(), each[1::2].mean()]) for each in profiles], axis=0)

    reference = planes()[0]
    (low, high), (source_low, source_high) = phases(spoiled(reference)), phases(reference)
    expected = ((high - low) - (source_high - source_low)) / (1 + high)
    assert spatial.blockiness(pyramid(spoiled(reference)), pyramid(reference)) == pytest.approx(expected, rel=1e-6)
    assert expected > 0.01
    harsh = np.kron(np.indices((150, 41)).sum(axis=0) % 2 * 255, np.ones((2, 2))).astype(np.uint8)
    assert pyramid(harsh).edges[::-1] == pytest.approx(phases(harsh))


def test_local_damage_at_full_size_agrees_with_a_plain_oracle():
    reference = np.tile(planes()[0], (6, 6))
    processed = np.tile(spoiled(planes()[0]), (6, 6))
    processed[300:500, 200:900] = planes()[9][0, 0]
    similarity, difference = [], []
    processed_r2, reference_r2 = halved(halved(processed)), halved(halved(reference))
    for top, left in product(range(5, 265, 13), range(6, 474, 13)):
        x, y = (
            block - block.mean()
            for block in (each[top : top + 13, left : left + 13] for each in (processed_r2, reference_r2))
        )
        similarity.append(((x * y).mean() + 25) / (y.var() + 25))
        difference.append(np.sqrt(np.mean((similarity[-1] * x - y) ** 2)))
    s, d = np.sort(similarity), np.sort(difference)
    s_m, d_m = s[144:576].mean(), d[144:576].mean()
    expected = 1 - s_m + 1.5 * (s_m - s[:144].mean()), d_m + 1.5 * (d[576:].mean() - d_m)
    grids = (spatial.gridded(pyramid(plane).r1) for plane in (processed, reference))
    assert spatial.local_damage(*grids) == pytest.approx(expected, rel=1e-9)


def test_the_search_for_shifts_agrees_with_a_plain_one():
    reference, processed = halved(planes()[0]), halved(np.roll(planes()[1], (3, -5), (0, 1)))

    def cost(offset, step):
        moved = np.roll(processed, np.negative(np.add(offset, step)), (0, 1))
        return np.sqrt(np.mean((moved - reference)[4:-4:4, 4:-4] ** 2)) + abs(step[0]) + abs(step[1])

    steps = list(product(range(-2, 3), repeat=2))
    expected = [tuple(np.add(offset, min(steps, key=lambda step: cost(offset, step)))) for offset in spatial.OFFSETS]
    assert spatial.shifts(processed.astype(np.float32), reference.astype(np.float32)) == expected


@pytest.mark.parametrize("shift", [(0, 0), (2, 0), (-4, 6), (8, -8)])
def test_a_copy_has_no_damage_at_any_shift_within_reach(shift):
    source = planes()[:8]
    parts = score(source, [np.roll(plane, shift, (0, 1)) for plane in source]).parts
    assert (parts["shift_down"], parts["shift_right"]) == shift
    assert (parts["dissimilarity"], parts["difference"]) == (0, 0)
    assert parts["coding"] == (pytest.approx(1, abs=0.01) if any(shift) else 1)


@pytest.mark.parametrize("shown", [range(3, 30), range(5, 30), [*range(10), *range(12, 30)], [0, 0, 0, *range(1, 28)]])
def test_frames_that_the_join_paired_wrongly_find_their_source(shown):
    """Against the same pictures paired rightly."""
    source = planes()[:30]
    processed, rest = [spoiled(source[at]) for at in shown], [None] * (30 - len(shown))
    found = score(source, processed + rest)
    right = score([source[at] for at in shown], processed)
    assert right.parts["realigned"] == 0
    assert found.parts["realigned"] == np.mean([at != due and due not in shown[:at] for at, due in enumerate(shown)])
    assert found.parts["difference"] == pytest.approx(right.parts["difference"])


def test_a_fade_is_not_realigned_to_its_darker_frames():
    source = [(planes()[0] * (1 - at / 19)).astype(np.uint8) for at in range(20)]
    assert score(source, [spoiled(plane) for plane in source]).parts["realigned"] == 0


def test_similarity_agrees_with_a_least_squares_fit_of_cell_means():
    cells = [plane[40:136, 96:224] for plane in planes()[:2]]
    processed, reference = (np.kron(each, np.ones((8, 12), np.uint8)) for each in cells)
    x, y = (each.ravel() / 10 for each in cells)
    expected = np.exp(-np.mean((np.polyval(np.polyfit(x, y, 1), x) - y) ** 2))
    assert 0.1 < expected < 0.98
    assert alignment.Fit.of(pyramid(processed).r3, pyramid(reference).r3).similarity == pytest.approx(expected)


@pytest.mark.parametrize(
    ("candidates", "expected"),
    [
        ([(0, 0, 0.5), (0, 1, 0.9), (1, 1, 0.99), (2, 2, 0.2)], [(0, 1), (1, 1), (2, 2)]),  # a repeat shares its source
        (
            [(0, 0, 0.5), (0, 2, 0.9), (1, 1, 0.99), (2, 2, 0.2)],
            [(0, 0), (1, 1), (2, 2)],
        ),  # no match crosses a surer one
        ([(0, 0, 0.11), (1, 1, 0.09), (2, 2, 0.99)], [(0, 0), (2, 2)]),  # the threshold stops at 0.1
    ],
)
def test_the_search_from_anchors(candidates, expected):
    assert sorted(match[:2] for match in alignment.aligned([alignment.Match(*each) for each in candidates])) == expected


def test_padding_left_by_calibration_is_not_damage():
    source = planes()[:4]
    padded = [np.pad(plane[:, :-40], ((0, 0), (0, 40)), mode="edge") for plane in source]
    assert score(source, padded).parts["difference"] > 5
    assert score(source, padded, area=Region(0, 180, 0, 280)).parts["difference"] == 0
    assert "no picture that it can compare" in score(source, padded, area=Region(0, 180, 0, 40)).notes[0]


@pytest.mark.parametrize("depth", [10, 16])
def test_deeper_samples_change_nothing(depth):
    source = planes()[:4]
    processed = [spoiled(plane) for plane in source]
    deep = [plane.astype(np.uint16) << depth - 8 for plane in processed]
    assert score(source, deep, depth=depth) == score(source, processed)


def test_a_hold_costs_alike_however_the_join_reports_it():
    fluent, repeated = held(0, 0), held(10, 25)
    assert repeated.value < fluent.value - 1 and repeated.parts["coding"] == 1
    assert held(10, 25, Status.MATCHED) == repeated
    assert held(10, 25, Status.MISSING).value == pytest.approx(repeated.value, abs=0.1)


def test_a_freeze_that_outlasts_the_window_is_punished():
    assert held(20, 40).parts["fluency"] == pytest.approx(19 / 40, abs=0.03)
    assert held(0, 40).value == pytest.approx(1, abs=0.02)


def test_a_still_in_the_source_is_not_blamed_on_the_link():
    source = [*[planes()[0]] * 30, *planes()[30:]]
    assert score(source, source).value >= held(0, 0).value > 4.85


def test_foreign_pictures_are_compared_with_their_neighbour_s_source():
    source, advert = planes()[:20], [plane[::-1] for plane in planes()[:10]]
    statuses = [Status.MATCHED] * 10 + [Status.EXTRA] * 10 + [Status.MATCHED] * 10
    result = score([*source[:10], *[None] * 10, *source[10:]], [*source[:10], *advert, *source[10:]], statuses)
    assert result.parts["coding"] == pytest.approx(2 / 3, abs=0.001)


@pytest.mark.parametrize("status", [Status.MATCHED, Status.UNSEEN])
def test_pictures_that_never_reached_us_are_left_out(status):
    source = planes()[:20]
    statuses = [Status.MATCHED] * 5 + [status] * 10 + [Status.MATCHED] * 5
    result = score(source, [*source[:5], *[None] * 10, *source[15:]], statuses)
    assert (result.frames, result.parts["coding"]) == (10, 1) and result.value > 4.85
    assert score(source, [None] * 20, [status] * 20).value is None


@pytest.mark.parametrize("size", [(68, 68), (96, 70), (320, 180)])
@pytest.mark.parametrize("frames", [1, 3])
def test_flat_and_small_pictures_get_finite_scores(size, frames):
    black, white = luma(flat(0, size)), luma(flat(255, size))
    snow = np.random.default_rng(0).integers(0, 256, black.shape, np.uint8)
    for reference, processed in product((black, white, snow), repeat=2):
        result = score([reference] * frames, [processed] * frames)
        assert 1 <= result.value <= 5 and np.isfinite(list(result.parts.values())).all()
        assert result.value == 5 or reference is not processed


def test_other_rasters_get_a_note_or_a_reason():
    _, frame_pairs = window(planes()[:2], planes()[:2])

    def notes(width, height, rate):
        return J341.method({"width": width, "height": height}).score(frame_pairs, Timebase(Fraction(rate))).notes

    assert notes(1920, 1080, 25) == notes(1920, 1080, "30000/1001") == ()
    assert "not for 1920x1080 at 50 frames/s" in notes(1920, 1080, 50)[0]
    assert "not for 1280x720" in notes(1280, 720, 25)[0]
    assert notes(67, 400, 25) == ("j341 needs pictures of at least 68x68, not 67x400",)
    with pytest.raises(InputError, match="height"):
        J341.method({"width": 1920})

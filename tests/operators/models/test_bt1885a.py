"""Model A: kernels against plain oracles, and each rule on inputs worked out from Annex A."""

from fractions import Fraction
from functools import cache
from math import log10

import numpy as np
import pytest
from scipy import ndimage

from support.bt1885 import NTSC, PAL, Link, deepened, method, noise, picture
from vqstream.operators.models.bt1885a import edges, registration, rules, texture
from vqstream.operators.models.descriptor import Calibration, FrameContext, Region
from vqstream.schemas import Timebase
from vqstream.schemas.results import Status

HEIGHT, WIDTH = 96, 128
AREA = np.s_[24:72, 32:96]
WHOLE = Region(0, HEIGHT, 0, WIDTH)


@cache
def scene(at):
    """Soft blobs from level 50 to 200, unrelated from frame to frame."""
    blobs = ndimage.gaussian_filter(np.random.default_rng(at).normal(size=(HEIGHT, WIDTH)), 1.2, mode="wrap")
    return np.rint(125 + 75 * np.tanh(5 * blobs)).astype(int)


def clip(change=lambda luma: luma, frames=range(40)):
    return [picture(change(scene(at))) for at in frames]


def score(processed, reference=None, **options):
    return Link("bt1885a", reference or clip(frames=range(len(processed))), processed, kbit_per_s=15, **options).score()


def decibels(mse):
    return pytest.approx(10 * log10(255**2 / mse), abs=0.005)


def sobel(luma):
    return sum(np.abs(ndimage.sobel(luma.astype(float), axis)) for axis in (0, 1))


@pytest.mark.parametrize("depth", [8, 10, 16])
@pytest.mark.parametrize(("taps", "row"), [(edges.SD_TAPS, [1, 4, 6, 4, 1]), (edges.HD_TAPS, [1, 6, 15, 20, 15, 6, 1])])
def test_the_low_pass_filter_equals_a_convolution(taps, row, depth):
    shown, weights = noise((30, 41), depth), np.outer([1, 2, 1], row)
    filtered = ndimage.correlate(shown.luma.astype(float), weights) / weights.sum() / 2 ** (depth - 8)
    rows, columns = np.array([3, 26, 11]), np.array([5, 35, 20])
    expected = [np.floor(filtered[y - 2 : y + 3, x - 2 : x + 3] + 0.5) for y, x in zip(rows, columns, strict=True)]
    assert np.array_equal(edges.smoothed(shown, rows, columns, taps, 2), expected)


@pytest.mark.parametrize("depth", [8, 16])
@pytest.mark.parametrize(("contrast", "count"), [(1, 20), (0.3, 20), (0.3, 150), (0.05, 20)])
def test_pixels_are_drawn_from_all_that_pass_the_highest_threshold_to_leave_ten_times_as_many(contrast, count, depth):
    area, shown = np.s_[24:71, 32:95], picture(scene(0) * contrast)
    strengths = sobel(shown.luma)[area].ravel()
    threshold = next(level for level in range(200, -1, -20) if (strengths >= level).sum() >= 10 * count)
    pool = np.flatnonzero(strengths >= threshold)
    shown = shown if depth == 8 else deepened(shown, depth)
    draws = [edges.select(shown, area, count, seed) for seed in range(14 * len(pool) // count)]
    assert all(len(set(draw)) == count for draw in draws)
    assert np.array_equal(np.unique(draws), pool)


def test_a_blank_picture_gives_pixels_at_random():
    assert len(set(edges.select(picture(np.full((HEIGHT, WIDTH), 16)), AREA, 50, 0))) == 50


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize("sigma", [0, 1, 2])
def test_nhfe_equals_that_of_a_full_transform(sigma, depth):
    shown = picture(ndimage.gaussian_filter(noise((HEIGHT, WIDTH), depth).luma, sigma), depth=depth)
    luma = shown.luma[AREA].astype(float)
    power = np.abs(np.fft.fft2(luma - luma.mean())) ** 2 / luma.size
    high = np.maximum.outer(*(np.abs(np.fft.fftfreq(side)) for side in luma.shape)) >= 1 / 8
    expected = power[high].mean() / luma.var()
    assert texture.nhfe(shown, AREA) == pytest.approx(expected, rel=1e-4)
    assert texture.nhfe_value(texture.nhfe_code(expected)) == pytest.approx(expected, rel=0.019)


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize("phase", [0, 3])
def test_blocking_is_the_largest_column_step_over_the_next_at_any_phase(phase, depth):
    steps = np.roll(np.tile([1, 0, 2, 0, 0, 0, 0, 6], 12), phase)
    shown = picture(np.tile(np.cumsum(steps) << depth - 8, (20, 1)), depth=depth)
    assert texture.blocking(shown) == pytest.approx(6.01 / 2.01)
    assert texture.blocking(picture(np.zeros((20, 96)))) == 1


@pytest.mark.parametrize(
    ("height", "timebase", "pixels"), [(486, NTSC, (16, 74, 238)), (576, PAL, (20, 92, 286))], ids=["525", "625"]
)
def test_sd_sends_the_standard_s_count_of_pixels_in_27_bits_each(height, timebase, pixels):
    shown = noise((height, 720))
    for kbit_per_s, count in zip((15, 80, 256), pixels, strict=True):
        model = method("bt1885a", 720, height, kbit_per_s=kbit_per_s)
        payload = model.extract([shown], FrameContext(0, timebase, True))
        assert len(payload) == 2 + -(-27 * count // 8)
        assert 8 * len(payload) * timebase.rate == model.bit_rate(timebase) <= 1000 * kbit_per_s


@pytest.mark.parametrize("kbit_per_s", [15, 80, 256])
@pytest.mark.parametrize(("width", "height", "rate"), [(1280, 720, 60), (1920, 1080, 25), (8192, 4320, 120)])
def test_other_rasters_stay_within_the_rate(width, height, rate, kbit_per_s):
    bit_rate = method("bt1885a", width, height, kbit_per_s=kbit_per_s).bit_rate(Timebase(Fraction(rate)))
    assert 0.6 * kbit_per_s < bit_rate / 1000 <= kbit_per_s


def adjusted(decibels, frozen=0, longest_freeze=0, sharpness=1, blocking=1):
    measures = rules.WindowMeasures(255**2 / 10 ** (decibels / 10), 200, frozen, longest_freeze, sharpness, blocking)
    value, parts = rules.epsnr(measures)
    losses = parts["blur_db"] + parts["blocking_db"] + parts["freeze_db"]
    assert value == pytest.approx(max(parts["edge_psnr"] - losses, 15))
    return value


@pytest.mark.parametrize(
    ("sharpness", "cap"),
    [(0.49, 26), (0.5, 32), (0.59, 32), (0.6, 36), (0.69, 36), (0.7, 45), (1.1, 45), (1.11, 25), (1.2, 25), (1.21, 23)],
)
def test_blur_caps_the_score(sharpness, cap):
    assert [adjusted(45, sharpness=sharpness), adjusted(22, sharpness=sharpness)] == pytest.approx([cap, 22])


@pytest.mark.parametrize(
    ("start", "loss"),
    [
        (19.99, 4.314368),
        (20.01, 2.773504),
        (24.99, 2.773504),
        (25.01, 4.314368),
        (29.99, 4.314368),
        (30.01, 3.572587),
        (34.99, 3.572587),
        (35.01, 0),
    ],
)
def test_blocking_takes_off_what_its_band_says(start, loss):
    assert adjusted(start, blocking=2) == pytest.approx(start - loss)
    assert adjusted(start, blocking=1.4) == pytest.approx(start)
    assert (adjusted(start, blocking=1.401) < start - 2) == bool(loss)


@pytest.mark.parametrize(("frames", "cap"), [(10, 45), (11, 34), (22, 34), (23, 28)])
def test_the_longest_freeze_caps_the_score(frames, cap):
    assert [adjusted(45, longest_freeze=frames), adjusted(27, longest_freeze=frames)] == pytest.approx([cap, 27])


def test_frozen_frames_scale_the_error_and_the_rules_run_in_order():
    assert adjusted(40, frozen=100) == pytest.approx(40 - 10 * log10(2))
    assert adjusted(51, frozen=100) == pytest.approx(51 - 10 * log10(2))
    assert adjusted(45, sharpness=0.55, blocking=2, longest_freeze=11) == pytest.approx(32 - 3.572587)
    assert [adjusted(60), adjusted(10), adjusted(16, blocking=2)] == [48, 15, 15]


def test_an_even_error_gives_its_psnr():
    assert score(clip(lambda luma: luma + 5)).value == decibels(25)
    assert score(clip()).value == 48


def test_ten_bits_score_as_eight():
    processed = clip(lambda luma: luma // 8 * 8)
    assert score([deepened(each, 10) for each in processed]) == score(processed)


def test_gain_and_offset_are_taken_out():
    processed = clip(lambda luma: np.rint(0.8 * luma + 20))
    assert score(processed).value < 32
    assert score(processed, calibration=Calibration(WHOLE, 0.8, 20)).value == 48


def test_pixels_outside_the_valid_region_are_left_out():
    processed = clip(lambda luma: np.where(np.arange(WIDTH) < 60, 16, luma + 2))
    assert score(processed, calibration=Calibration(WHOLE._replace(left=60))).parts["edge_mse"] == pytest.approx(4)
    nothing = score(processed, calibration=Calibration(WHOLE._replace(bottom=10)))
    assert (nothing.value, nothing.notes[0]) == (None, "bt1885a has no edge pixel that both ends saw")


@pytest.mark.parametrize(("delay", "down", "right"), [(0, 0, 0), (2, -2, 1), (-2, 1, 2), (1, 0, -2), (-1, 2, 0)])
def test_registration_finds_delay_and_shift(delay, down, right):
    processed = clip(lambda luma: np.roll(luma + 3, (down, right), (0, 1)), range(10 - delay, 50 - delay))
    parts = score(processed, clip(frames=range(10, 50))).parts
    assert [parts[name] for name in ("delay_frames", "shift_down", "shift_right")] == [delay, down, right]
    assert parts["edge_mse"] == pytest.approx(9)


@pytest.mark.parametrize(("slip", "found"), [(1, True), (-1, True), (2, False)])
def test_a_frame_may_move_by_one_from_its_window_s_delay(slip, found):
    frames = list(range(40))
    frames[20], frames[20 + slip] = frames[20 + slip], frames[20]
    assert (score(clip(frames=frames)).parts["edge_mse"] == 0) == found


def test_the_delay_follows_a_two_second_window():
    frames = [*range(60), *range(62, 122)]
    assert score(clip(lambda luma: luma + 3, frames)).parts["edge_mse"] == pytest.approx(9)


@pytest.mark.parametrize(("odd_error", "right"), [(15.8, 0), (15.9, 1)])
def test_the_worse_field_sets_the_shift_when_it_is_over_two_decibels_worse(odd_error, right):
    errors, counts = np.full((1, 5, 2, 5, 5), 100.0), np.ones((1, 5, 2))
    errors[0, 2, 0, 2, 2] = 10
    errors[0, 2, 1, 2, 2:4] = 20, odd_error
    assert registration.register(errors, counts, 50).right == right


@pytest.mark.parametrize("told", ["by nobody", "by the join", "as missing"])
def test_a_freeze_counts_and_its_frames_give_no_error(told):
    processed = clip(lambda luma: luma + 2)
    processed[10:21] = [None if told == "as missing" else processed[9]] * 11
    processed[30] = processed[29]
    result = score(processed, statuses=dict.fromkeys(range(10, 21), Status.REPEATED) if told == "by the join" else None)
    assert [result.parts[name] for name in ("frozen_frames", "longest_freeze", "edge_mse")] == [12, 11, 4]
    assert result.value == 34


def test_a_frame_that_the_source_repeats_does_not_break_a_freeze_in_two():
    source = [*range(16), 15, *range(17, 40)]
    assert score(clip(frames=source[:10] + [9] * 12 + source[22:]), clip(frames=source)).parts["longest_freeze"] == 12


def test_half_the_frame_rate_doubles_the_error():
    assert score(clip(lambda luma: luma + 5, [at // 2 * 2 for at in range(40)])).value == decibels(50)


def test_at_fifty_frames_a_second_two_frozen_frames_count_as_one():
    processed = clip(frames=[*range(10), *[9] * 20, *range(30, 40)])
    assert [score(processed, timebase=Timebase(Fraction(rate))).value for rate in (25, 50)] == [34, 48]


def test_a_still_source_is_no_freeze_but_a_wholly_frozen_copy_scores_the_least():
    still = clip(frames=[0] * 40)
    assert (score(still, still).value, score(still, still).parts["frozen_frames"]) == (48, 0)
    assert score(still).value == 15


def test_blur_is_named_and_scored_in_sd_only():
    def blurred(height):
        source = picture(100 + noise((height, 96)).luma // 32 + 20 * np.sin(np.arange(96) / 5))
        return score([picture(ndimage.gaussian_filter(source.luma * 1.0, 1).round())] * 3, [source] * 3)

    sd, hd = blurred(576), blurred(720)
    assert sd.parts["sharpness"] < 0.5 and (sd.value, sd.parts["blur_db"]) == (26, 22)
    assert hd.parts["sharpness"] < 0.5 and hd.value == 48
    assert "bt1885a reports sharpness and blocking above SD, but does not score them" in hd.notes

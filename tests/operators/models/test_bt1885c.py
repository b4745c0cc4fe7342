"""What NTIA's results do not reach: other rasters, depths and rates, gaps, calibration and the quantisers' ends."""

from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

from support.bt1885 import Link, deepened, from_yuv420p, method, noise, picture
from support.video import footage
from vqstream.operators.models import bt1885
from vqstream.operators.models.bt1885c import features, parameters, quantisers
from vqstream.operators.models.bt1885c.area import Area
from vqstream.operators.models.catalogue import method_for
from vqstream.operators.models.descriptor import Calibration, Region
from vqstream.schemas import Timebase
from vqstream.schemas.results import Status

HEIGHT, WIDTH = 128, 160  # 4 x 5 blocks
TEN = Timebase(Fraction(10))


@cache
def canvas():
    blobs = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(HEIGHT, 2 * WIDTH)), 2)
    return np.rint(120 + 70 * np.tanh(6 * blobs))


def clip(change=lambda luma: luma, frames=range(50)):
    return [picture(change(np.roll(canvas(), at, 1)[:, :WIDTH])) for at in frames]


def score(processed, **options):
    return Link("bt1885c", clip(frames=range(len(processed))), processed, TEN, **options).score()


def plain_features(second, area, down, right):
    def mean(planes):
        return np.mean(planes, axis=0) / 2 ** (second[0].bit_depth - 8)

    def by_block(plane):
        rows, columns = area.slices(0)
        return np.roll(plane, (-down, -right), (0, 1))[rows, columns].reshape(area.rows, 30, area.columns, 30)

    luma = mean([each.luma for each in second])
    x = np.arange(-area.reach, area.reach + 1) / (area.reach / 3)
    slope = x * np.exp(-(x**2) / 2)
    weights = np.tile(8 * slope / (len(x) * np.abs(slope).sum()), (len(x), 1))
    h, v = (np.abs(ndimage.correlate(luma, each)) for each in (weights, weights.T))
    r = np.hypot(h, v)
    axial = np.arctan2(np.minimum(h, v), np.maximum(h, v)) < 0.225
    along, across = (np.maximum(by_block(r * (r > 20) * kind).mean(axis=(1, 3)), 4) for kind in (axial, ~axial))
    steps = [round(whole / part) for whole, part in zip(luma.shape, second[0].chroma[0].shape, strict=True)]
    cb, cr = (np.kron(mean([each.chroma[at] for each in second]), np.ones(steps)) - 128 for at in (0, 1))
    return [
        by_block(r).std(axis=(1, 3)),
        along / across,
        *(by_block(each).mean(axis=(1, 3)) for each in (cb, cr, luma)),
    ]


@pytest.mark.parametrize(
    ("shape", "chroma_shape", "depth", "precision", "tolerance"),
    [
        ((101, 131), (51, 66), 8, np.float64, 1e-9),
        ((250, 100), (250, 25), 8, np.float64, 1e-9),
        ((410, 106), (410, 53), 16, np.float64, 1e-9),
        ((410, 106), (205, 53), 10, np.float32, 1e-3),
    ],
)
def test_block_features_equal_a_plain_filter_at_every_shift(shape, chroma_shape, depth, precision, tolerance):
    second = [noise(shape, depth, chroma_shape, seed) for seed in range(3)]
    area = Area.of(*shape[::-1])
    found = features.block_features(second, area, 1, precision)
    for at, shift in enumerate(features.SHIFTS):
        np.testing.assert_allclose(found[:, at], plain_features(second, area, *shift), rtol=tolerance, atol=1e-9)


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        ((720, 486), (33, 30, 14, 22, 6)),
        ((720, 480), (30, 30, 14, 22, 6)),
        ((720, 576), (33, 30, 17, 22, 6)),
        ((1920, 1080), (15, 30, 35, 62, 6)),
        ((352, 288), (9, 11, 9, 11, 4)),
        ((177, 145), (12, 13, 4, 5, 2)),
    ],
)
def test_the_block_area(size, expected):
    assert Area.of(*size) == expected


def test_only_blocks_with_their_margins_in_the_valid_region_count():
    area = Area.of(720, 576)
    assert area.within(Region(26, 550, 23, 697)) == (0, 17, 0, 22)
    assert area.within(Region(27, 549, 24, 696)) == (1, 16, 1, 21)


@pytest.mark.parametrize(
    ("quantiser", "bits", "bottom", "top"),
    [
        (quantisers.SI, 9, 2.99, 121.738787),
        (quantisers.HV, 9, 0.0991, 4.9716481),
        (quantisers.LUMA, 8, 0, 255),
        (quantisers.COLOUR, 9, -98.944148, 101.081342),
        (quantisers.ATI, 10, 0, 220),
    ],
)
def test_quantisers_span_their_range_and_round_a_tie_down(quantiser, bits, bottom, top):
    assert (quantiser.bits, len(quantiser.codes)) == (bits, 2**bits)
    assert quantiser.codes[quantiser.encode([-1e9, 1e9])] == pytest.approx([bottom, top])
    assert np.array_equal(quantiser.encode(quantiser.codes), range(2**bits))
    assert np.array_equal(quantiser.encode(quantiser.thresholds), range(2**bits - 1))


def test_colour_has_a_dead_zone():
    colour = quantisers.COLOUR
    assert colour.codes[colour.encode([-0.147, -0.146, 0.146, 0.147])] == pytest.approx([-0.1576, 0, 0, 0.1576])


def uniform(source=(), processed=()):
    """The last value of each parameter, where every block has the same features."""
    reference = {"si": 25, "hv": 1, "cb": 10, "cr": 10, "y": 100} | dict(source)
    reference, other = (
        np.multiply.outer(list(side.values()), np.ones((4, 4, 4))) for side in (reference, reference | dict(processed))
    )
    return {name: values[0, -1] for name, values in parameters.block_parameters(reference, other[:, None]).items()}


@pytest.mark.parametrize(
    ("name", "source", "processed", "expected"),
    [
        ("hv_loss", {}, {"hv": 0.5}, 0.5 ** (2 / 3) - 0.08),
        ("hv_loss", {"si": 15, "y": 215}, {"hv": 0.5}, 0.125 ** (2 / 3) - 0.08),
        ("hv_loss", {"hv": 0.43}, {"hv": 0.1}, 0),
        ("hv_loss", {"hv": quantisers.HV.codes[-1]}, {"hv": 1}, 0),
        ("hv_gain", {}, {"hv": 10}, 0.94**0.5 / (0.25 + 0.94**0.5)),
        ("hv_gain", {"hv": 1.91}, {"hv": 10}, 0),
        ("hv_gain", {"hv": 0.0991}, {"hv": 10}, 0),
        ("si_loss", {"si": 12.0035344}, {"si": 0}, 0.75**0.3 - 0.12),
        ("si_loss", {"si": quantisers.SI.codes[-1]}, {"si": 5}, 0),
        ("si_loss", {"y": 255}, {"si": 5}, 0),
        ("color_comb", {}, {"cb": 17, "cr": 16}, 2 * (0.691686 - 0.617958) - 0.114),
        ("color_comb", {"cb": 0, "cr": quantisers.COLOUR.codes[0]}, {"cb": 50, "cr": 50}, 0),
    ],
)
def test_parameters_at_their_limits(name, source, processed, expected):
    assert uniform(source, processed)[name] == pytest.approx(expected)


def test_a_sum_above_one_is_crushed():
    assert parameters.vqm({"a": np.array([0.4, 1]), "b": np.array([0.5, 1])}) == pytest.approx([0.9, 1.2])


def test_ati_forgives_a_delay_of_up_to_two_fifths_of_a_second():
    source = np.random.default_rng(0).uniform(20, 100, 200).repeat(8)[:200]
    errors = [parameters.ati_parameters(source, np.roll(source, delay), 25, 8)["ati_error"][-1] for delay in (10, 11)]
    assert errors[0] == 0 < errors[1]


def test_gain_is_taken_out():
    processed = clip(lambda luma: np.rint(0.7 * luma + 30))
    assert score(processed).parts["si_loss"] > 0.15
    corrected = score(processed, calibration=Calibration(Region(0, HEIGHT, 0, WIDTH), 0.7, 30))
    assert corrected.value == pytest.approx(score(clip()).value, abs=0.01)
    assert [corrected.parts["gain"], corrected.parts["offset"]] == pytest.approx([0.7, 30])


def test_a_bar_outside_the_valid_region_does_no_harm():
    processed = clip(lambda luma: np.where(np.arange(WIDTH) < 20, 16, luma))
    assert score(processed).value > 0.1
    assert score(processed, calibration=Calibration(Region(0, HEIGHT, 20, WIDTH))).value < 0.01
    assert "valid region" in score(processed, calibration=Calibration(Region(0, 70, 0, WIDTH))).notes[0]


def test_ten_bits_score_as_eight():
    processed = clip(lambda luma: luma // 32 * 32)
    assert score([deepened(each, 10) for each in processed]) == score(processed)


def test_a_second_whose_last_frames_are_lost_is_scored_as_frozen():
    whole, gap = clip(), range(25, 33)
    lost = score([None if at in gap else each for at, each in enumerate(whole)])
    held = [whole[24] if at in gap else each for at, each in enumerate(whole)]
    frozen = score(held, statuses=dict.fromkeys(gap, Status.REPEATED))
    assert lost.frames == frozen.frames == 50
    assert lost.parts["blur"] == frozen.parts["blur"] > score(whole).parts["blur"] + 0.05


def test_seconds_lost_in_a_long_gap_get_a_note():
    result = score([None if 25 <= at < 58 else each for at, each in enumerate(clip(frames=range(100)))])
    assert result.frames == 60
    assert "bt1885c left out seconds whose pictures or answers were missing" in result.notes


def test_a_clip_needs_four_seconds():
    assert score(clip(frames=range(40))).value is not None
    short = score(clip(frames=range(39)))
    assert (short.value, short.notes[0]) == (None, "bt1885c needs 4 whole seconds that both ends saw")


def test_seconds_keep_up_with_the_clock_at_a_fractional_rate():
    """At 9.75 frames/s a second has 10 frames, and the excess of a quarter adds up to one every fourth second."""
    pictures = clip(frames=range(90))
    sent = Link("bt1885c", pictures, pictures, Timebase(Fraction(39, 4))).sent
    assert [at - 9 for at, payload in enumerate(sent) if len(payload) > 2] == [0, 10, 20, 30, 39, 49, 59, 69, 78]


@pytest.mark.parametrize(("height", "rate", "blocks"), [(486, 30, 308), (576, 25, 374)])
def test_the_source_sends_44_bits_a_block_and_16_a_frame(height, rate, blocks):
    pictures, timebase = [noise((height, 720))] * rate, Timebase(Fraction(rate))
    bits = 8 * sum(map(len, Link("bt1885c", pictures, pictures, timebase).sent))
    assert bits == method("bt1885c", 720, height).bit_rate(timebase) == pytest.approx(44 * blocks + 16 * rate, abs=32)


@pytest.mark.parametrize("depth", [8, 16])
def test_change_of_luma_equals_its_formulas(depth):
    now, before, pixels = noise((40, 70), depth), noise((40, 70), depth, seed=1), np.s_[3:38:5, 2:69]
    change = (now.luma[pixels] * 1.0 - before.luma[pixels]) / 2 ** (depth - 8)
    assert bt1885.luma_change(now, before, pixels) == pytest.approx([np.abs(change).mean(), np.mean(change**2) ** 0.5])


def test_the_shortcuts_above_sd_hardly_change_a_score(monkeypatch):
    source = [from_yuv420p(frame) for frame in footage(count=16, size=(1280, 720))]
    processed = [picture(each.luma // 16 * 16, [plane // 16 * 16 for plane in each.chroma]) for each in source]
    quick = Link("bt1885c", source, processed, Timebase(Fraction(4))).score()
    monkeypatch.setattr(bt1885, "_SD_HEIGHT", 720)
    monkeypatch.setattr("support.bt1885.method_for", method_for.__wrapped__)
    full = Link("bt1885c", source, processed, Timebase(Fraction(4))).score()
    assert 0.1 < quick.value != full.value
    assert quick.parts == pytest.approx(full.parts, abs=0.001)

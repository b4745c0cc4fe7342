from fractions import Fraction
from hashlib import shake_128
from math import floor, log2, sqrt

import numpy as np
import pytest

from support.pairs import as_picture, grey, measured, method_of, scored
from support.video import footage, luma, read_clip, write_clip
from vqstream.operators.model import Region
from vqstream.operators.models.full_reference import MS_SSIM
from vqstream.operators.models.rr_ms_ssim import RR_MS_SSIM
from vqstream.operators.packing import unpack
from vqstream.schemas import InputError, Timebase


def specified_codes(plane, count):
    """The payload as docs/models/rr-ms-ssim.md specifies it, step by step."""
    planes = [plane]
    while len(planes) < 5 and min(planes[-1].shape) > 20:
        even = np.pad(planes[-1], [(0, length % 2) for length in planes[-1].shape], mode="edge")
        planes.append(even.reshape(len(even) // 2, 2, -1, 2).mean(axis=(1, 3)))
    shares = [3, 8, 6, 2, 1][: len(planes)]
    counts = [count * share // (sum(shares) + shares[-1]) for share in shares]
    if len(planes) > 1:
        counts[0] = count - sum(counts[1:]) - counts[-1]
    weights = np.exp(-np.sum(np.mgrid[-5:6, -5:6] ** 2, axis=0) / 4.5).ravel()
    weights /= weights.sum()
    stream, codes, means = shake_128(b"rr-ms-ssim").digest(17 * count), [], []
    for plane, windows in zip(planes, counts, strict=True):
        means = []
        for i in range(windows):
            n = len(codes)
            top = (2 * i + 1) * (plane.shape[0] - 10) // (2 * windows)
            left = ((n + 1) * 0x9E3779B9 % 2**32) * (plane.shape[1] - 10) // 2**32
            x = plane[top : top + 11, left : left + 11].ravel()
            signs = np.array([-1 if stream[17 * n + p // 8] >> 7 - p % 8 & 1 else 1 for p in range(121)])
            dither, mean = (stream[17 * n + 16] + 0.5) / 256, weights @ x
            energy = floor(log2(1 + weights @ (x - mean) ** 2 / 29.26125) / 0.625 + dither)
            deviation = sqrt(29.26125 * 2 ** (0.625 * (energy + 0.5 - dither)))
            projection = floor(16 * (signs * np.sqrt(weights)) @ (x - mean) / deviation + 64.5)
            codes.append(128 * energy + min(max(projection, 0), 127))
            means.append(floor(8 * mean + 0.5))
    return codes + means + [0] * (count - len(codes) - len(means))


@pytest.mark.parametrize(("rows", "columns", "bit_depth"), [(179, 317, 8), (180, 320, 10), (41, 64, 16), (11, 20, 8)])
def test_the_payload_is_as_specified(rows, columns, bit_depth):
    plane = luma(footage(count=1)[0])[:rows, :columns].astype(int) << bit_depth - 8
    plane += np.random.default_rng(0).integers(0, 1 << bit_depth - 8, plane.shape)
    picture = grey(plane, bit_depth)
    payload = method_of(RR_MS_SSIM, picture, max_kbit_per_s=64).extract([picture])
    count = 64_000 // 25 // 11
    assert len(payload) == -(-11 * count // 8)
    assert unpack([payload], count, 11)[0].tolist() == specified_codes(plane / 2 ** (bit_depth - 8), count)


@pytest.mark.parametrize("name", ["juggle_720p24.mp4", "city_405p25.mpg", "friday_480p30.mp4"])
def test_the_estimate_agrees_with_ms_ssim_on_real_footage(tmp_path, name):
    source, errors = footage(name, 25, (480, 270)), []
    for options in {"codec": "mpeg2video", "qmin": 4, "qmax": 4}, {"crf": 30}, {"crf": 36}:
        coded = read_clip(write_clip(tmp_path / "c.mov", source, threads=1, **options))
        sides = [[*map(as_picture, clip)] for clip in (source, coded)]
        truth = scored(MS_SSIM, *sides).value
        assert 0.92 <= truth < 0.999
        errors.append(abs(scored(RR_MS_SSIM, *sides).value - truth))
    assert max(errors) < 0.005 and np.mean(errors) < 0.002


@pytest.mark.parametrize("rate", ["24000/1001", "25", "30000/1001", "50", "60", "120", "1"])
def test_the_features_stay_within_256_kbit(rate):
    picture, timebase = grey(np.zeros((576, 720))), Timebase(Fraction(rate))
    method = method_of(RR_MS_SSIM, picture, timebase)
    payload = method.extract([picture])
    assert 200_000 < 8 * len(payload) * Fraction(rate) <= 256_000
    assert method.bit_rate(timebase) == pytest.approx(float(8 * len(payload) * Fraction(rate)))
    assert method.accepts(payload) and not method.accepts(payload[1:])


def test_the_same_levels_at_any_depth_score_one():
    plane = luma(footage(count=1)[0])
    assert scored(RR_MS_SSIM, [grey(plane)], [grey(plane.astype(int) * 4, 10)]).value == 1


@pytest.mark.parametrize("bit_depth", [8, 10, 16])
def test_all_zero_against_all_maximum(bit_depth):
    zero, full = ([grey(np.full((176, 176), value), bit_depth)] for value in (0, 2**bit_depth - 1))
    assert scored(RR_MS_SSIM, zero, full).value == pytest.approx((2.55**2 / (255**2 + 2.55**2)) ** 0.1333, abs=0.001)


def test_the_sharpest_graphics_fit_the_codes():
    random = np.random.default_rng(0)
    graphics = np.kron(random.choice([0, 255], (45, 80)), np.ones((4, 4), int))
    sides = (
        [grey(graphics)] * 10,
        [grey((graphics + random.normal(0, 40, graphics.shape)).clip(0, 255)) for _ in range(10)],
    )
    assert scored(RR_MS_SSIM, *sides).value == pytest.approx(scored(MS_SSIM, *sides).value, abs=0.002)


def test_a_small_logo_on_black_is_seen():
    black = np.full((180, 320), 16)
    logo = black.copy()
    logo[20:36, 270:300] = 216
    truth = scored(MS_SSIM, [grey(black)], [grey(logo)]).value
    assert 1 - scored(RR_MS_SSIM, [grey(black)], [grey(logo)]).value == pytest.approx(1 - truth, rel=0.5)


def test_the_border_that_a_shift_lost_is_not_damage():
    plane = luma(footage(count=1, size=(640, 360))[0])
    padded = plane.copy()
    padded[:6], padded[:, -12:] = 0, 0
    assert scored(RR_MS_SSIM, [grey(plane)], [grey(padded)]).value < 0.999
    assert scored(RR_MS_SSIM, [grey(plane)], [grey(padded)], Region(6, 360, 0, 628)).value == 1


def test_a_frame_s_value_does_not_depend_on_the_frames_beside_it():
    frames = [*map(as_picture, footage(count=6))]
    method = method_of(RR_MS_SSIM, frames[0])
    alone = [measured(method, frames[at : at + 1], frames[at + 1 : at + 2])[0].tolist() for at in range(5)]
    assert measured(method, frames[:5], frames[1:]).tolist() == alone


def test_any_payload_of_the_right_length_gives_a_finite_value():
    method = method_of(RR_MS_SSIM, grey(np.zeros((180, 320))))
    length = len(method.extract([grey(np.zeros((180, 320)))]))
    payloads = [bytes(length), b"\xff" * length, np.random.default_rng(0).bytes(length)]
    values = method.measure(payloads, payloads[1:] + payloads[:1])
    assert ((values >= 0) & (values <= 1)).all()


def test_small_pictures_use_fewer_scales_and_tiny_ones_are_refused():
    small = [grey(np.zeros((45, 80)))]
    assert "uses 3 of its 5 scales" in scored(RR_MS_SSIM, small, small).notes[0]
    with pytest.raises(InputError, match="at least 11x11, and these are 80x10"):
        method_of(RR_MS_SSIM, grey(np.zeros((10, 80))))


def test_a_rate_too_low_for_any_estimate_is_refused():
    with pytest.raises(InputError, match=r"set a larger rr-ms-ssim\.max_kbit_per_s"):
        method_of(RR_MS_SSIM, grey(np.zeros((180, 320))), max_kbit_per_s=5)


@pytest.mark.parametrize("change", [{"codes": 0}, {"codes": 10**9}, {"width": 3}, {"height": "tall"}])
def test_parameters_from_the_wire_are_checked(change):
    with pytest.raises(InputError):
        RR_MS_SSIM.method({"width": 320, "height": 180, "codes": 900} | change)

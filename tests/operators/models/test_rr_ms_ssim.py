from fractions import Fraction
from hashlib import shake_128
from math import cos, floor, isqrt, log, pi, sqrt, tan

import numpy as np
import pytest

from support.pairs import as_picture, grey, measured, method_of, scored
from support.video import footage, luma, read_clip, write_clip
from vqstream.operators.models.descriptor import Region
from vqstream.operators.models.full_reference import MS_SSIM
from vqstream.operators.models.rr_ms_ssim import RR_MS_SSIM
from vqstream.schemas import InputError, Timebase

WEIGHTS = np.exp(-np.sum(np.mgrid[-5:6, -5:6] ** 2, axis=0) / 4.5).ravel()
WEIGHTS /= WEIGHTS.sum()


def specified_windows(plane, scale, count):
    """Each window's mean and number."""
    rows, columns = plane.shape[0] - 10, plane.shape[1] - 10
    bands = max(1, isqrt(count * rows // (8 * columns)))
    stream = shake_128(b"rr-ms-ssim %d" % scale).digest(20 * count)
    for i in range(count):
        band, left = divmod((2 * i + 1) * bands * columns // (2 * count), columns)
        top = (band * 2**32 + (i + 1) * 0x9E3779B9 % 2**32) * rows // (bands * 2**32)
        random = stream[20 * i : 20 * i + 20]
        signs = np.array([-1 if random[p // 8] >> 7 - p % 8 & 1 else 1 for p in range(122)])
        a, b = ((int.from_bytes(random[at : at + 2], "big") + 0.5) / 65536 for at in (16, 18))
        x = plane[top : top + 11, left : left + 11].ravel()
        vector = np.append(np.sqrt(WEIGHTS) * (x - WEIGHTS @ x), sqrt(29.26125))
        length = np.linalg.norm(vector)
        angle = 2 / pi * log(tan(pi * a / 2)) * log(length) + 2 * pi * b
        yield WEIGHTS @ x, signs @ vector / length * sqrt(2) * cos(angle)


def specified_payload(plane, size):
    """As docs/models/rr-ms-ssim.md specifies it, step by step."""
    planes = [plane]
    while len(planes) < 5 and min(planes[-1].shape) > 20:
        even = np.pad(planes[-1], [(0, length % 2) for length in planes[-1].shape], mode="edge")
        planes.append(even.reshape(len(even) // 2, 2, -1, 2).mean(axis=(1, 3)))
    means = [min(floor(mean + 0.5), 255) for mean, _ in specified_windows(planes[-1], len(planes), size // 24)]
    codes, shares = (size - len(means)) * 8 // 6, [3, 9, 5, 2, 1][: len(planes)]
    counts = [codes * share // sum(shares) for share in shares]
    counts[0] = codes - sum(counts[1:])
    bits = ""
    for scale, (plane, count) in enumerate(zip(planes, counts, strict=True), start=1):
        numbers = [number for _, number in specified_windows(plane, scale, 8 * count)]
        bits += "".join(f"{floor(sqrt(8) * sum(numbers[i::count]) + 0.5) % 64:06b}" for i in range(count))
    return bytes(means) + np.packbits([*map(int, bits)]).tobytes()


@pytest.mark.parametrize(("rows", "columns", "bit_depth"), [(179, 317, 8), (180, 320, 10), (41, 64, 16), (11, 20, 8)])
def test_the_payload_is_as_specified(rows, columns, bit_depth):
    plane = luma(footage(count=1)[0])[:rows, :columns].astype(int) << bit_depth - 8
    plane += np.random.default_rng(0).integers(0, 1 << bit_depth - 8, plane.shape)
    picture = grey(plane, bit_depth)
    payload = method_of(RR_MS_SSIM, picture, max_kbit_per_s=32).extract([picture])
    assert payload == specified_payload(plane / 2 ** (bit_depth - 8), 32_000 // 8 // 25)


def test_every_size_of_payload_is_filled():
    picture = grey(np.zeros((180, 320)))
    for size in range(48, 73):
        assert len(RR_MS_SSIM.method({"width": 320, "height": 180, "payload_bytes": size}).extract([picture])) == size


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


@pytest.mark.parametrize("rate", ["24000/1001", "25", "30000/1001", "50", "60", "120", "5"])
def test_the_features_stay_within_256_kbit(rate):
    picture, timebase = grey(np.zeros((576, 720))), Timebase(Fraction(rate))
    method = method_of(RR_MS_SSIM, picture, timebase)
    payload = method.extract([picture])
    assert 255_000 < 8 * len(payload) * Fraction(rate) <= 256_000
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


@pytest.mark.parametrize("change", [{"payload_bytes": 0}, {"payload_bytes": 10**9}, {"width": 3}, {"height": "tall"}])
def test_parameters_from_the_wire_are_checked(change):
    with pytest.raises(InputError):
        RR_MS_SSIM.method({"width": 320, "height": 180, "payload_bytes": 900} | change)

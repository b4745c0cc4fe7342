from fractions import Fraction
from math import isqrt

import av
import numpy as np
import pytest
from scipy.linalg import hadamard

from support.records import PAL, Joined, batches, settings
from support.video import FfmpegPsnr, footage, luma, read_clip, write_clip
from vqstream.operators.kernels.packing import unpack
from vqstream.operators.models.catalogue import MODELS, method_for
from vqstream.operators.models.j240 import spread
from vqstream.schemas import InputError, Timebase
from vqstream.schemas.picture import Picture, Raster


def splitmix64(counter):
    z = counter * 0x9E3779B97F4A7C15 % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def literal_sample(block, number):
    """J.240 clause I.1, step by step, with the sequences that docs/models/j240.md specifies."""
    size = block.size
    walsh = hadamard(size)
    second = np.array([(-1) ** (m & m >> 1).bit_count() for m in range(size)])
    square = isqrt(size) ** 2 == size
    spectra = {kept: walsh @ (second * walsh[kept]) for kept in ([0] if square else [0, 1])}
    used = [square or (n & 0x55555555).bit_count() % 2 == number % 2 for n in range(size)]
    kept, spectrum = next(item for item in spectra.items() if list(item[1] != 0) == used)

    run, place = divmod(number, size)
    regular, order = np.ones((1, 1)), []
    while len(regular) < sum(used):
        regular = np.kron(regular, np.ones((4, 4)) - 2 * np.eye(4))
    for column in range(len(regular)):
        other = (splitmix64(run * len(regular) + column + 1) >> 32) * (column + 1) >> 32
        order.append(column)
        order[column], order[other] = order[other], column
    first = np.ones(size)
    first[used] = regular[place if square else place // 2, order] * np.sign(spectrum[used])
    return (walsh @ (second * (walsh @ (first * (block.ravel() - 128)))) / size)[kept]


def method(width, height, block="auto", timebase=PAL):
    options = settings(j240={"block": block}).options("j240")
    return method_for(MODELS["j240"].spec(options, Raster(width, height, timebase)))


def link(reference, processed, block="8x8"):
    keys = {"j240": {"block": block, "window_s": 60}, "align": "off"}
    return Joined(*batches("a", reference, **keys), *batches("b", processed, **keys), **keys)


def test_the_generator_is_splitmix64():
    published = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]
    assert [splitmix64(1), splitmix64(2)] == published
    assert [spread._splitmix64(1), spread._splitmix64(2)] == [value >> 32 for value in published]


@pytest.mark.parametrize("bit_depth", [8, 10, 16])
@pytest.mark.parametrize(("width", "height"), [(1, 1), (2, 1), (4, 4), (8, 8), (16, 8), (4, 32), (32, 16), (1, 256)])
def test_the_kernel_equals_a_literal_walsh_hadamard_transform(width, height, bit_depth):
    rows, columns = min(3 * height - height // 2, 300), 3 * width - width // 4
    padded_rows = np.random.default_rng(width).integers(0, 2**bit_depth, (rows, columns + 7))
    plane = padded_rows.astype(np.uint8 if bit_depth == 8 else np.uint16)[:, :columns]
    whole = np.pad(plane / 2 ** (bit_depth - 8), [(0, -rows % height), (0, -columns % width)], constant_values=128)
    blocks = whole.reshape(-1, height, whole.shape[1] // width, width).swapaxes(1, 2).reshape(-1, height, width)
    samples = np.array([literal_sample(block, number) for number, block in enumerate(blocks)])

    payload = method(columns, rows, f"{width}x{height}").extract([Picture(plane, None, bit_depth, 0, 0)])
    assert unpack([payload], len(blocks), 10)[0].tolist() == ((np.floor(2 * samples + 0.5) + 512) % 1024).tolist()


@pytest.mark.parametrize(("block", "kbit_per_s"), [("8x8", 1584), ("16x8", 792), ("16x16", 396), ("32x16", 198)])
def test_bit_rates_are_those_of_table_i2(block, kbit_per_s):
    timebase = Timebase(Fraction(30))
    assert method(704, 480, block).bit_rate(timebase) == pytest.approx(1000 * kbit_per_s, rel=0.002)


@pytest.mark.parametrize(
    ("width", "height", "rate", "block"),
    [(704, 480, 30, "16x16"), (720, 576, 25, "32x16"), (1920, 1080, 25, "64x32"), (3840, 2160, 60, "128x128")],
)
def test_the_default_block_is_the_smallest_within_400_kbit(width, height, rate, block):
    raster = Raster(width, height, Timebase(Fraction(rate)))
    assert MODELS["j240"].parameters(settings().options("j240"), raster)["block"] == block


@pytest.mark.parametrize("block", ["12x8", "8", "0x8", "2048x8"])
def test_a_block_must_be_two_powers_of_two(block):
    with pytest.raises(InputError, match=r"j240\.block: .* powers of two"):
        settings(j240={"block": block})


@pytest.mark.parametrize("quantiser", [2, 12])
def test_the_estimate_agrees_with_ffmpeg_on_real_footage(tmp_path, quantiser):
    source = footage(count=50, size=(640, 356))
    coded = read_clip(write_clip(tmp_path / "c.mov", source, codec="mpeg2video", qmin=quantiser, qmax=quantiser))
    frames = [[av.VideoFrame.from_ndarray(frame, format="yuv420p") for frame in clip] for clip in (source, coded)]
    peer = FfmpegPsnr(frames[0][0])
    errors = np.array([peer.luma_mse(*pair) for pair in zip(*frames, strict=True)])
    truth = 10 * np.log10(255**2 / errors.mean())

    joined = link([*map(luma, source)], [*map(luma, coded)])
    (window,) = joined.scores
    assert window.score.value == pytest.approx(truth, abs=0.1)
    assert window.score.parts["psnr_low"] < truth < window.score.parts["psnr_high"]
    assert joined.column("j240_psnr") == pytest.approx(10 * np.log10(255**2 / errors), abs=0.6)


def test_equal_pictures_have_no_error():
    pictures = [*map(luma, footage(count=3))]
    score = link(pictures, pictures).scores[0].score
    assert (score.value, score.parts["mse"], score.parts["psnr_low"]) == (100, 0, 100)


def test_sharp_graphics_lose_nothing_to_the_range_of_a_code():
    graphics = np.random.default_rng(0).choice([0, 250], (256, 256)).astype(np.uint8)
    assert link([graphics], [graphics + 5]).scores[0].score.parts["mse"] == pytest.approx(25, abs=0.05)


def test_frames_pool_as_mean_mse():
    picture = luma(footage(count=1, size=(320, 176))[0]).clip(30, 200)
    joined = link([picture] * 4, [picture + 1, picture + 10] * 2)
    assert joined.column("j240_mse") == pytest.approx([1, 100, 1, 100], abs=0.05)
    assert joined.scores[0].score.value == pytest.approx(10 * np.log10(255**2 / 50.5), abs=0.01)


def test_a_small_logo_on_black_is_seen_and_placed():
    black = np.full((384, 640), 16, np.uint8)
    logo = black.copy()
    logo[16:48, 576:624] = 216
    score = link([black], [logo], "16x16").scores[0].score
    assert score.parts["mse"] == pytest.approx(200**2 * 32 * 48 / black.size, rel=0.001)
    assert np.argwhere(score.damage_map).tolist() == [[0, 7]]


def test_the_active_picture_leaves_out_black_bars():
    inside = luma(footage(count=1, size=(320, 176))[0]).clip(30, 200)
    reference, processed = (np.pad(picture, [(88, 88), (0, 0)], constant_values=16) for picture in (inside, inside + 5))
    score = link([reference], [processed]).scores[0].score
    assert score.parts["active_psnr"] == pytest.approx(10 * np.log10(255**2 / 25), abs=0.01)
    assert score.value == pytest.approx(10 * np.log10(255**2 / 12.5), abs=0.01)

import gc
from dataclasses import replace

import av
import numpy as np
import pytest
from scipy.fft import dctn
from scipy.signal import convolve2d
from skimage.metrics import structural_similarity

from support.damage import vmaf
from support.pair_filter import PairFilter
from support.pairs import PAL, as_picture, grey, measured, method_of, scored, timeline
from support.video import footage, read_clip, write_clip
from vqstream.operators.models.descriptor import FramePair, Region
from vqstream.operators.models.full_reference import DCT_VQM, DELTA, MS_SSIM, MSAD, PSNR, SSIM, VMAF, libvmaf
from vqstream.operators.models.picture_method import PicturePair
from vqstream.schemas import InputError
from vqstream.schemas.results import Status

MODELS = [PSNR, SSIM, MS_SSIM, MSAD, DELTA, DCT_VQM, VMAF]
every_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
# ITU-T H.262, clause 6.3.11.
INTRA_MATRIX = """
     8 16 19 22 26 27 29 34  16 16 22 24 27 29 34 37  19 22 26 27 29 34 34 38  22 22 26 27 29 34 37 40
    22 26 27 29 32 35 40 48  26 27 29 32 35 40 48 58  26 27 29 34 38 46 56 69  27 29 35 38 46 56 69 83"""


@pytest.fixture(scope="module", params=[("juggle_720p24.mp4", 3), ("city_405p25.mpg", 24)], ids=["fine", "coarse"])
def clips(request, tmp_path_factory):
    """Footage and an MPEG-2 encode of it, as `av.VideoFrame`s. Three of the five scales have an odd side."""
    name, quantiser = request.param
    source = footage(name, 6, (410, 234))
    path = tmp_path_factory.mktemp("coded") / "c.mov"
    coded = read_clip(write_clip(path, source, codec="mpeg2video", qmin=quantiser, qmax=quantiser))
    return [[av.VideoFrame.from_ndarray(frame, format="yuv420p") for frame in clip] for clip in (source, coded)]


def pictures(clips):
    return [[*map(as_picture, clip)] for clip in clips]


def converted(clips, form):
    return [[frame.reformat(format=form) for frame in clip] for clip in clips]


def per_frame(model, references, processed, area=None):
    return measured(method_of(model, references[0]), references, processed, area)[:, : len(model.columns)]


def levels(picture):
    return picture.luma / 2 ** (picture.bit_depth - 8)


def deeper(picture, bit_depth):
    y, cb, cr = (plane.astype(np.uint16) << bit_depth - 8 for plane in (picture.luma, *picture.chroma))
    return replace(picture, luma=y, chroma=(cb, cr), bit_depth=bit_depth)


def ffmpeg(name, keys, references, processed):
    """The metadata that a filter with two inputs gives each frame."""
    peer = PairFilter(name, references[0])
    given = (peer.measure(*pair) for pair in zip(references, processed, strict=True))
    return np.array([[float(metadata[f"lavfi.{name}.{key}"]) for key in keys] for metadata in given])


def plain_ms_ssim(x, y, scales=5):
    """Wang, Simoncelli and Bovik (2003), in double precision."""
    exponents = np.array([0.0448, 0.2856, 0.3001, 0.2363, 0.1333])
    window = np.exp(-np.sum(np.mgrid[-5:6, -5:6] ** 2, axis=0) / 4.5)
    terms = []
    for scale in range(1, scales + 1):
        mx, my, xx, yy, xy = (convolve2d(z, window / window.sum(), "valid") for z in (x, y, x * x, y * y, x * y))
        term = (2 * (xy - mx * my) + 7.65**2) / (xx - mx**2 + yy - my**2 + 7.65**2)
        terms.append(np.mean(term * (2 * mx * my + 2.55**2) / (mx**2 + my**2 + 2.55**2) if scale == scales else term))
        x, y = (convolve2d(z, np.full((2, 2), 0.25), boundary="symm")[1::2, 1::2] for z in (x, y))
    return np.prod(np.power(terms, exponents[:scales] * exponents.sum() / exponents[:scales].sum()))


def plain_dct_vqm(x, y):
    """Popovych (2017), section 2.4.5, step by step."""
    weighted = []
    for z in (x, y):
        z = np.pad(z, [(0, -length % 8) for length in z.shape], mode="edge")
        spectra = dctn(z.reshape(len(z) // 8, 8, -1, 8).swapaxes(1, 2), axes=(2, 3), norm="ortho")
        dc = spectra[..., :1, :1]
        weighted.append(spectra * (dc / 1024) ** 0.65 / dc / np.array(INTRA_MATRIX.split(), float).reshape(8, 8))
    differences = np.abs(weighted[0] - weighted[1])
    return 10 * (1000 * differences.mean() + 5 * differences.max())


@pytest.mark.parametrize("form", ["yuv420p", "yuv444p", "yuv422p10le"])
def test_psnr_agrees_with_ffmpeg(clips, form):
    clips = converted(clips, form)
    # FFmpeg's peak at 10 bits is 1023. Ours is 1020, so that a picture scores alike at any depth.
    peak_db = 20 * np.log10(1023 / 1020) if "10" in form else 0
    expected = ffmpeg("psnr", ["psnr.y", "psnr.u", "psnr.v"], *clips) - peak_db
    assert per_frame(PSNR, *pictures(clips))[:, 1:] == pytest.approx(expected, abs=1e-5)
    score = scored(PSNR, *pictures(clips))
    pooled = -10 * np.log10(np.mean(10 ** (-expected / 10), axis=0))
    assert [score.value, score.parts["cb"], score.parts["cr"]] == pytest.approx(pooled, abs=1e-5)
    assert not score.notes


@pytest.mark.parametrize("form", ["yuv420p", "yuv420p10le"])
def test_ssim_agrees_with_scikit_image(clips, form):
    sides = pictures(converted(clips, form))
    options = {"data_range": 255, "gaussian_weights": True, "use_sample_covariance": False}
    expected = [structural_similarity(*map(levels, pair), **options) for pair in zip(*sides, strict=True)]
    assert per_frame(SSIM, *sides)[:, 0] == pytest.approx(expected, abs=1e-5)
    score = scored(SSIM, *sides)
    assert score.value == pytest.approx(np.mean(expected), abs=1e-5)
    assert score.parts == pytest.approx({"min": min(expected), "max": max(expected)}, abs=1e-5)


@pytest.mark.parametrize(("model", "oracle"), [(MS_SSIM, plain_ms_ssim), (DCT_VQM, plain_dct_vqm)])
def test_agreement_with_a_plain_oracle(clips, model, oracle):
    sides = [side[-2:] for side in pictures(clips)]
    expected = [oracle(*map(levels, pair)) for pair in zip(*sides, strict=True)]
    assert per_frame(model, *sides)[:, 0] == pytest.approx(expected, abs=1e-5)


def test_msad_agrees_with_ffmpeg(clips):
    assert per_frame(MSAD, *pictures(clips)) / 255 == pytest.approx(ffmpeg("msad", ["msad.Y"], *clips), abs=1e-6)


def test_delta_is_the_reference_less_the_processed_picture():
    reference, processed = [grey([[100, 100]])], [grey([[107, 99]])]
    assert (scored(DELTA, reference, processed).value, scored(MSAD, reference, processed).value) == (-3, 4)


@pytest.mark.parametrize("form", ["yuv420p", "yuv422p10le"])
def test_vmaf_equals_libvmaf(clips, form):
    clips = converted(clips, form)
    assert scored(VMAF, *pictures(clips)).value == pytest.approx(vmaf(*clips), abs=1e-6)  # its log has six decimals


def test_vmaf_does_not_depend_on_how_frames_are_grouped(clips):
    sides = pictures(clips)
    method, run = method_of(VMAF, sides[0][0]), timeline(*sides)
    together = np.array(method.inspect_run(run, None)).tolist()
    assert [method.inspect(pairs, None).tolist() for pairs in run] == together
    assert np.array(method.inspect_run([run[1], run[3], run[4]], None)).tolist() == [together[at] for at in (1, 3, 4)]
    after_an_extra_frame = [run[3][-2], PicturePair(Status.EXTRA, None, sides[1][0]), run[3][-1]]
    assert method.inspect(after_an_extra_frame, None).tolist() == together[3]


def test_vmaf_follows_a_change_of_depth(clips):
    sides = pictures(clips)
    changing = [[deeper(each, 10) if at in (2, 3) else each for at, each in enumerate(side)] for side in sides]
    assert per_frame(VMAF, *changing) == pytest.approx(per_frame(VMAF, *sides), abs=1e-3)


def test_pyav_frees_a_filter_graph_only_in_a_garbage_collection(tmp_path):
    assert not hasattr(av.filter.Graph, "close"), "PyAV can now close a graph: use that in libvmaf.py"
    plane, log = np.zeros((72, 72), np.uint8), tmp_path / "vmaf.json"
    gc.disable()
    try:
        libvmaf._run_filter([(plane, plane)], 72, 72, "yuv420p", log)
        assert not log.exists(), "PyAV now frees a graph by itself: drop gc.collect() from libvmaf.py"
    finally:
        gc.enable()
    gc.collect()
    assert log.exists(), "a collection no longer frees the graph, so libvmaf.py gets no scores"


def test_vmaf_says_when_libvmaf_is_absent(monkeypatch):
    monkeypatch.setattr(av.filter, "filters_available", av.filter.filters_available - {"libvmaf"})
    with pytest.raises(InputError, match="vmaf needs FFmpeg's libvmaf filter, and this build of PyAV has none"):
        method_of(VMAF, grey(np.zeros((200, 200))))


@every_model
@pytest.mark.parametrize("depths", [(8, 10), (16, 8), (9, 14)])
def test_the_same_levels_score_alike_at_any_depths(clips, model, depths):
    sides = [side[:2] for side in pictures(clips)]
    deep = [[deeper(each, n) if n > 8 else each for each in side] for side, n in zip(sides, depths, strict=True)]
    assert per_frame(model, *deep) == pytest.approx(per_frame(model, *sides), abs=1e-3 if model is VMAF else 1e-9)


@every_model
def test_only_the_area_that_a_shift_left_is_scored(clips, model):
    area = Region(4, 234, 0, 404)
    sides = [side[:2] for side in pictures(clips)]
    cut = [
        [
            replace(each, luma=each.luma[4:, :404].copy(), chroma=[c[2:, :202].copy() for c in each.chroma])
            for each in side
        ]
        for side in sides
    ]
    assert per_frame(model, *sides, area).tolist() == per_frame(model, *cut).tolist()


@pytest.mark.parametrize("model", [SSIM, MS_SSIM, VMAF], ids=lambda model: model.name)
def test_an_area_too_small_for_the_model_has_no_score(model):
    flat = [grey(np.full((80, 80), 90))]
    score = scored(model, flat, flat, Region(0, 10, 0, 80))
    assert (score.value, score.frames) == (None, 0)


@every_model
def test_windows_pool_to_the_score_of_all_their_frames(clips, model):
    sides = pictures(clips)
    method = method_of(model, sides[0][0])
    pairs = [FramePair(Status.MATCHED, b"", b"", row) for row in measured(method, *sides)]
    lost = FramePair(Status.MISSING, b"", None, None)
    windows = [method.score(window, PAL) for window in (pairs[:1], [lost], [lost, *pairs[1:]])]
    pooled, whole = method.pool(windows), method.score(pairs, PAL)
    assert (pooled.value, pooled.frames, pooled.parts) == (pytest.approx(whole.value), 6, pytest.approx(whole.parts))
    assert windows[1].value is None and method.pool(windows[1:2]).value is None


def test_psnr_pools_as_mean_mse():
    score = scored(PSNR, [grey([[50]])] * 2, [grey([[51]]), grey([[60]])])
    assert (score.value, score.parts) == (pytest.approx(10 * np.log10(255**2 / 50.5)), {"mse": 50.5})
    assert "no Cb or Cr" in score.notes[0]


@pytest.mark.parametrize(("down", "across"), [(1, 1), (1, 2), (1, 4)], ids=["444", "422", "411"])
def test_psnr_compares_unlike_chroma_at_the_coarser_subsampling(down, across):
    def picture(plane):
        return replace(grey(np.zeros((15, 23))), chroma=(plane.astype(np.uint8), plane.astype(np.uint8) + 2))

    ramp = np.add.outer(np.arange(15) // 2, 9 * (np.arange(23) // 4))
    other, usual = picture(ramp[::down, ::across] + 3), picture(ramp[::2, ::2])
    for pair in ([other], [usual]), ([usual], [other]):
        score = scored(PSNR, *pair)
        assert score.parts["cb"] == score.parts["cr"] == pytest.approx(20 * np.log10(255 / 3))
        assert "subsample chroma differently" in score.notes[0]


def test_means_of_chroma_keep_their_fractions():
    fine = replace(grey(np.zeros((2, 2))), chroma=[np.array([[10, 10], [10, 11]], np.uint8)] * 2)
    coarse = replace(fine, chroma=[np.array([[10]], np.uint8)] * 2)
    assert scored(PSNR, [fine], [coarse]).parts["cb"] == pytest.approx(20 * np.log10(255 / 0.25))


@pytest.mark.parametrize(("model", "best"), [(PSNR, 100), (SSIM, 1), (MS_SSIM, 1), (MSAD, 0), (DELTA, 0), (DCT_VQM, 0)])
def test_a_picture_against_itself(clips, model, best):
    for same in pictures(clips)[0][:1], [grey(np.zeros((20, 20)))]:
        assert scored(model, same, same).value == best


@pytest.mark.parametrize("bit_depth", [8, 10, 16])
def test_all_zero_against_all_maximum(bit_depth):
    zero, full = ([grey(np.full((176, 8192), value), bit_depth)] for value in (0, 2**bit_depth - 1))
    top = (2**bit_depth - 1) / 2 ** (bit_depth - 8)
    luminance = 2.55**2 / (top**2 + 2.55**2)
    values = {model.name: scored(model, zero, full).value for model in MODELS}
    assert 0 <= values.pop("vmaf") <= 100
    assert values.pop("ms-ssim") == pytest.approx(luminance**0.1333, abs=0.0005)
    assert values == pytest.approx(
        {
            "psnr": 20 * np.log10(255 / top),
            "ssim": luminance,
            "msad": top,
            "delta": -top,
            "dct-vqm": 10 * (1000 / 64 + 5) * (top / 128) ** 0.65 / 8,
        },
        abs=1e-6,
    )


@every_model
def test_a_small_logo_on_black_is_seen(model):
    black = np.full((180, 320), 16)
    logo = black.copy()
    logo[8:20, 290:310] = 216
    with_logo, without = (scored(model, [grey(black)], [grey(plane)]).value for plane in (logo, black))
    assert np.isfinite([with_logo, without]).all() and with_logo != without


def test_opposite_pictures_have_an_ms_ssim_of_zero():
    noise = np.random.default_rng(0).integers(0, 256, (64, 64))
    assert scored(SSIM, [grey(noise)], [grey(255 - noise)]).value < -0.9
    assert scored(MS_SSIM, [grey(noise)], [grey(255 - noise)]).value == 0


@pytest.mark.parametrize(("height", "scales"), [(11, 1), (20, 1), (21, 2), (160, 4), (161, 5)])
def test_ms_ssim_uses_the_scales_that_fit(clips, height, scales):
    x, y = (side[-1].luma[:height, :193] for side in pictures(clips))
    score = scored(MS_SSIM, [grey(x)], [grey(y)])
    assert score.value == pytest.approx(plain_ms_ssim(x.astype(float), y.astype(float), scales), abs=1e-5)
    assert [f"uses {scales} of its 5 scales" in note for note in score.notes] == [True] * (scales < 5)


@every_model
@pytest.mark.parametrize("shape", [(1, 1), (10, 300), (300, 2), (16, 16), (72, 72)])
def test_a_tiny_picture_gets_a_score_or_a_reason(model, shape):
    sides = [[grey(plane)] for plane in np.random.default_rng(0).integers(0, 256, (2, *shape))]
    least = {"ssim": 11, "ms-ssim": 11, "vmaf": 72}.get(model.name, 1)
    if min(shape) >= least:
        assert np.isfinite(scored(model, *sides).value)
    else:
        with pytest.raises(InputError, match=f"{model.name} needs pictures of at least {least}x{least}"):
            scored(model, *sides)


@every_model
@pytest.mark.parametrize("parameters", [None, {}, {"width": 0, "height": 99}, {"width": 99, "height": 99, "x": 1}])
def test_parameters_from_the_wire_are_checked(model, parameters):
    with pytest.raises(InputError):
        model.method(parameters)

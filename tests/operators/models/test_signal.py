"""`signal` against planted faults, FFmpeg and plain oracles."""

from itertools import product

import av
import numpy as np
import pytest
from scipy.stats import chi, wasserstein_distance

from support.one_node import METHOD, columns, flagged, noisy, payloads
from support.pairs import PAL, grey
from support.video import flat, footage, luma, read_clip, write_clip
from vqstream.operators.models.descriptor import FramePair
from vqstream.operators.models.signal import SIGNAL, noise, scenes
from vqstream.schemas.errors import InputError
from vqstream.schemas.results import Status

CLIPS = ("juggle_720p24.mp4", "flower_540p2997.mp4", "friday_480p30.mp4", "city_405p25.mpg")
NOISES = ("noise_haar", "noise_blocks", "noise_gradients")
CHANGES = ("change_pixels", "change_histogram", "change_blocks", "change_motion")


def planes(name=CLIPS[0], size=(320, 180)):
    return [luma(frame) for frame in footage(name, 20, size)]


def score(made):
    rows = METHOD.measure(made, made)
    return METHOD.score([FramePair(Status.MATCHED, one, one, row) for one, row in zip(made, rows, strict=True)], PAL)


@pytest.mark.parametrize("sigma", [0, 8])
@pytest.mark.parametrize("repeats", [1, 2])
def test_planted_cuts_are_found_and_lead_each_measure(sigma, repeats):
    edit = noisy([plane for name in CLIPS for plane in planes(name)], sigma)
    found = columns([plane for plane in edit for _ in range(repeats)])
    cuts = [at * repeats for at in (20, 40, 60)]
    assert flagged(found["cut"]) == cuts
    for name in CHANGES:
        assert sorted(np.argsort(np.nan_to_num(found[name]))[-3:]) == cuts, name


def test_a_sudden_pan_is_no_cut():
    wide = planes(CLIPS[3], (480, 256))[0]
    found = columns([wide[:, left : left + 384] for left in (0, 0, 0, 0, 12, 24, 36)])
    assert found["change_pixels"][4] > 20 > 2 > found["change_motion"][4]
    assert flagged(found["cut"]) == []


def test_repeats_are_dropped_frames_and_only_a_long_one_is_a_freeze():
    source = planes()
    order = [0, 1, 1, 3, 4, 4, 4, 7, 8, 8, 8, 8, 8, 8, 14]
    found = columns([source[at] for at in order])
    assert flagged(found["dropped"]) == [2, 5, 6, 9, 10, 11, 12, 13]
    assert flagged(found["freeze"]) == [11, 12, 13]


def test_two_pixels_that_swap_are_no_repeat():
    first = luma(flat(100, (960, 640))).copy()
    first[0, 0] = 101
    assert flagged(columns([first, np.roll(first, 1, axis=1)])["dropped"]) == []


def test_a_freeze_is_found_after_coding(tmp_path):
    frames = footage(CLIPS[0], 20, (640, 360))
    file = write_clip(tmp_path / "a.ts", [*frames[:5], *[frames[4]] * 25], codec="mpeg2video", qmin=4, qmax=4, g=12)
    assert flagged(columns([luma(frame) for frame in read_clip(file)])["freeze"]) == list(range(7, 30))


def test_a_slow_fade_and_a_small_moving_thing_are_no_freeze():
    still = planes()[0] // 2
    moving = [still.copy() for _ in range(6)]
    for at, plane in enumerate(moving):
        plane[90:93, 3 * at : 3 * at + 3] = 235
    assert flagged(columns(moving)["freeze"]) == flagged(columns([still + at for at in range(6)])["freeze"]) == []


def test_flicker_is_the_change_of_mean_luma():
    source = [plane[:-1, :-3] // 2 + 9 * (at % 2) for at, plane in enumerate(planes())]
    means = np.mean(source, axis=(1, 2))
    found = columns(source)
    assert found["luma"] == pytest.approx(means, rel=1e-6)
    assert found["flicker"][1:] == pytest.approx(abs(np.diff(means)), rel=1e-6)


@pytest.mark.parametrize("sigma", [2, 5, 12])
def test_noise_of_known_strength(sigma):
    on_grey = columns(noisy([luma(flat(128, (640, 360)))] * 6, sigma))
    film = planes(CLIPS[2], (640, 480))[:6]
    on_film = columns(noisy(film, sigma))
    in_bars = columns([np.pad(plane, ((160, 160), (0, 0)), constant_values=16) for plane in noisy(film, sigma)])
    for name in NOISES:
        assert on_grey[name].mean() == pytest.approx(sigma, rel=0.05), name
        assert on_film[name].mean() == pytest.approx(sigma, rel=0.15), name
        assert in_bars[name].mean() == pytest.approx(sigma, rel=0.15), name


def test_gradients_in_time_tell_noise_from_still_detail():
    found = columns(noisy([planes(CLIPS[3])[0]] * 4, 3))
    assert found["noise_haar"][1:].min() > 6
    assert found["noise_gradients"][1:] == pytest.approx(3, rel=0.15)


def test_the_flattest_blocks_are_normalised_by_the_chi_distribution():
    source = planes()[0][:176]
    deviations = np.sort(source.reshape(22, 8, 40, 8).std(axis=(1, 3), ddof=1), axis=None)
    bias = chi(63).expect(ub=chi(63).ppf(0.3), conditional=True) / 63**0.5
    estimate = noise.estimate(grey(source), None)
    assert estimate.blocks == pytest.approx(deviations[:264].mean() / bias, rel=1e-4)


def test_black_is_what_ffmpeg_calls_black():
    pictures = [flat(level) for level in (16, 16, 16, 37, 38, 128)]
    pictures[1][:20, :50] = pictures[2][:20, :60] = 235
    verdicts = []
    for picture in pictures:
        graph, frame = av.filter.Graph(), av.VideoFrame.from_ndarray(picture, format="yuv420p")
        source = graph.add_buffer(width=320, height=180, format="yuv420p", time_base=1 / PAL.rate)
        graph.link_nodes(source, graph.add("blackdetect"), graph.add("buffersink")).configure()
        frame.pts = 0
        graph.push(frame)
        verdicts.append("lavfi.black_start" in graph.pull().metadata)
    assert columns([luma(each) for each in pictures])["black"].tolist() == verdicts == [1, 1, 0, 1, 0, 0]


def test_blockiness_rises_with_the_quantiser_wherever_the_grid_lies(tmp_path):
    frames = footage(CLIPS[1], 20, (320, 180))[:4]
    files = [write_clip(tmp_path / f"{q}.ts", frames, codec="mpeg2video", qmin=q, qmax=q) for q in (3, 10, 30)]
    clips = [[luma(frame) for frame in clip] for clip in (frames, *map(read_clip, files))]
    values = [columns(clip)["blockiness"].mean() for clip in clips]
    assert values == sorted(values) and values[0] < 1.1 and values[-1] > 1.5
    assert columns([plane[3:, 5:] for plane in clips[-1]])["blockiness"].mean() == pytest.approx(values[-1], rel=0.1)


def test_blockiness_of_a_chequerboard_and_of_bars():
    board = np.kron(np.indices((8, 12)).sum(axis=0) % 2 * 10 + 100, np.ones((8, 8))).astype(np.uint8)
    bars = np.pad(luma(flat(200)), 16, constant_values=16)
    assert [columns([plane])["blockiness"][0] for plane in (board, bars)] == [(10 + 0.5) / 0.5, 1]


def test_the_four_changes_agree_with_plain_oracles():
    source = planes(size=(288, 192))
    earlier, now = (source[at].reshape(64, 3, 96, 3).mean(axis=(1, 3)) for at in (0, 9))
    padded = np.pad(earlier, 4, mode="edge")
    matches = [
        min(
            abs(now[y : y + 8, x : x + 8] - padded[y + v : y + v + 8, x + h : x + h + 8]).mean()
            for v, h in product(range(9), repeat=2)
        )
        for y, x in product(range(0, 64, 8), range(0, 96, 8))
    ]
    regions = [np.s_[y : y + 16, x : x + 24] for y, x in product(range(0, 64, 16), range(0, 96, 24))]
    expected = scenes.Change(
        pixels=abs(now - earlier).mean(),
        histogram=wasserstein_distance(now.ravel(), earlier.ravel()),
        blocks=np.mean([wasserstein_distance(now[each].ravel(), earlier[each].ravel()) for each in regions]),
        motion=np.mean(matches),
    )
    found = columns([source[0], source[9]])
    assert [found[name][1] for name in CHANGES] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("depth", [10, 16])
def test_deeper_samples_and_padded_rows_change_nothing(depth):
    source = [*planes()[:3], *[planes()[3]] * 4, luma(flat(20))]
    deep = [np.pad(plane.astype(np.uint16) << depth - 8, ((0, 0), (0, 9)))[:, :-9] for plane in source]
    assert payloads(deep, depth) == payloads(source)
    mixed = [grey(source[3]), grey(deep[3], depth)]
    assert METHOD.extract(mixed, None) == payloads(source[3:5])[1]


@pytest.mark.parametrize("shape", [(1, 1), (1, 300), (7, 9), (8, 8), (25, 25), (70, 101)])
@pytest.mark.parametrize("level", [0, 255, None])
def test_flat_and_tiny_pictures_get_finite_scores(shape, level):
    random = np.random.default_rng(0)
    source = [random.integers(0, 256, shape, np.uint8) if level is None else np.full(shape, level, np.uint8)] * 5
    result = score(payloads(source))
    assert np.isfinite([result.value, *result.parts.values()]).all()
    assert result.parts["luma"] == pytest.approx(source[0].mean())
    assert ("noise_haar" in result.parts) == (min(shape) >= 8)
    assert result.value == (0 if level == 0 else 60)


def test_windows_pool_to_the_score_of_the_whole():
    made = payloads([*planes()[:10], *[luma(flat(16))] * 5, *planes(CLIPS[1])[:5]])
    whole, pooled = score(made), METHOD.pool([score(made[:1]), score([]), score(made[1:12]), score(made[12:])])
    assert (pooled.value, pooled.frames, pooled.parts) == (75, 20, pytest.approx(whole.parts))
    assert [pooled.parts[f"{name}_frames"] for name in ("black", "dropped", "freeze", "cut")] == [5, 4, 2, 2]
    assert METHOD.pool([]).value is None


def test_what_no_tap_sends_is_refused():
    (good,) = payloads(planes()[:1])
    assert not any(map(METHOD.accepts, [b"", good[:-1], *(np.float32(x).tobytes() + good[4:] for x in (np.inf, -1))]))
    with pytest.raises(InputError, match="unknown key 'block'"):
        SIGNAL.method({"block": 8})

"""Model B: kernels against plain oracles, and each rule on inputs worked out from Annex B."""

from fractions import Fraction
from math import log10

import numpy as np
import pytest

from support.bt1885 import NTSC, PAL, Link, deepened, method, noise, picture
from vqstream.operators.models.bt1885b import blocks, rules
from vqstream.operators.models.descriptor import Region
from vqstream.schemas import Timebase
from vqstream.schemas.results import Status

SHAPE = 112, 96  # 4 x 4 blocks count
CHECKS = np.indices(SHAPE).sum(axis=0) % 2 * 2 - 1


def corners(height, width):
    return [[(y, x) for x in range(16, width - 16, 16)] for y in range(16, height - 32, 16)]


def by_block(function, shape):
    return [[function(np.s_[y : y + 16, x : x + 16]) for y, x in row] for row in corners(*shape)]


def checked(activity, level=100, chroma=None):
    """Every block has this activity. Steps between columns are twice that, so blockiness is about 2."""
    return picture(level + np.asarray(activity) * CHECKS, chroma and [np.full(SHAPE, value) for value in chroma])


def striped(activity, level=100, chroma=None):
    """Every block has this activity, and there are no steps between columns."""
    luma = level + np.asarray(activity) * CHECKS[:, :1] + np.zeros(SHAPE, int)
    return picture(luma, chroma and [np.full(SHAPE, value) for value in chroma])


def decibels(error):
    return pytest.approx(10 * log10(255**2 / error))


def score(reference, processed, **options):
    return Link("bt1885b", reference, processed, **options).score()


@pytest.mark.parametrize("depth", [8, 10, 16])
@pytest.mark.parametrize("shape", [(49, 33), (101, 90)])
def test_activity_motion_and_blockiness_equal_their_formulas(shape, depth):
    now, before = noise(shape, depth), noise(shape, depth, seed=1)
    luma, earlier = (each.luma / 2 ** (depth - 8) for each in (now, before))
    assert blocks.activity(now).tolist() == by_block(
        lambda at: int(np.abs(luma[at] - int(luma[at].mean())).mean()), shape
    )
    assert blocks.motion(now, before).tolist() == by_block(lambda at: int(np.abs(luma - earlier)[at].mean()), shape)
    levels = np.zeros((shape[0] // 8, shape[1] // 8))
    for row, column in np.ndindex(len(levels), levels.shape[1] - 1):
        left, right = (luma[8 * row : 8 * row + 8, 8 * at : 8 * at + 8] for at in (column, column + 1))
        mean_activity = np.mean([np.abs(block - block.mean()).mean() for block in (left, right)])
        levels[row, column] = np.abs(left[:, -1] - right[:, 0]).mean() / (mean_activity + 1)
    assert blocks.blockiness(now) == pytest.approx(levels.mean(), rel=1e-5)


@pytest.mark.parametrize(("down", "across", "depth"), [(2, 2, 8), (1, 1, 8), (1, 4, 8), (1, 2, 10)])
def test_skin_is_counted_at_luma_resolution_around_each_block(down, across, depth):
    shape, level = (101, 91), 2 ** (depth - 8)
    random = np.random.default_rng(0)
    chroma_shape = -(-shape[0] // down), -(-shape[1] // across)
    chroma = [random.integers(low * level, high * level, chroma_shape) for low, high in ((102, 128), (133, 174))]
    shown = picture(noise(shape, depth).luma, chroma, depth)
    y = shown.luma / level
    cb, cr = (plane.repeat(down, 0).repeat(across, 1)[: shape[0], : shape[1]] / level for plane in chroma)
    skin = (y >= 48) & (y <= 224) & (cb >= 104) & (cb <= 125) & (cr >= 135) & (cr <= 171)
    expected = [[skin[y - 16 : y + 32, x - 16 : x + 32].sum() for y, x in row] for row in corners(*shape)]
    assert blocks.skin(shown).tolist() == expected


@pytest.mark.parametrize(("activity", "weight"), [(25, 1), (26, 0.36)])
def test_busy_blocks_count_less(activity, weight):
    assert score([striped(20)] * 30, [striped(activity)] * 30).value == decibels(25 * weight * (activity - 20) ** 2)


@pytest.mark.parametrize(("change", "weight"), [(13, 25), (14, 1), (17, 1), (18, 0.06)])
def test_motion_sets_the_weight(change, weight):
    processed = [striped(7, 100 + change * (at % 2)) for at in range(30)]
    assert score([striped(10)] * 30, processed).value == decibels(weight * 9)


@pytest.mark.parametrize(("pixels", "weighted_blocks"), [(175, 0), (176, 9)])
def test_skin_counts_four_times_in_a_block_and_its_neighbours(pixels, weighted_blocks):
    shown = striped(7, chroma=(128, 150))
    shown.chroma[0][32:48, 32:48] = np.where(np.arange(256) < pixels, 110, 128).reshape(16, 16)
    assert score([striped(10)] * 30, [shown] * 30).value == decibels(25 * 9 * (16 + 3 * weighted_blocks) / 16)


@pytest.mark.parametrize(("step", "damaged", "noticed"), [(35, 14, True), (36, 14, False), (36, 15, True)])
def test_fifteen_frames_from_a_cut_are_left_out(step, damaged, noticed):
    reference = [striped(at * 7 % 23, 100 + step * (at >= 30)) for at in range(50)]
    processed = reference.copy()
    processed[30 + damaged] = striped(24, 100 + step)
    clean = score(reference, reference)
    assert clean.frames == (10 if step > 35 else 25)
    assert (score(reference, processed).value < clean.value) == noticed


def test_blockiness_above_one_costs_thirteen_per_cent():
    result = score([checked(10)] * 30, [checked(9)] * 30)
    assert result.parts["blocking"] == pytest.approx(18 / (9 + 1) * 11 / 12)
    assert result.value / 0.870 == decibels(25)
    assert result.parts["activity_psnr"] - result.parts["blocking_db"] == pytest.approx(result.value)


@pytest.mark.parametrize(
    ("blockiness", "impairment", "factor"), [(1, 1.67, 1), (1.001, 1, 0.87), (0, 1.671, 0.87), (2, 2, 0.87**2)]
)
def test_the_thresholds_of_both_penalties(blockiness, impairment, factor):
    assert rules.quality(65.025, blockiness, impairment)[0] == pytest.approx(30 * factor)


def test_a_penalty_never_raises_a_negative_score():
    assert rules.quality(650_250, 2, 2)[0] == pytest.approx(-10)


def test_local_impairment_is_the_worst_frame_over_the_best():
    def with_one_block(activity):
        activities = np.full(SHAPE, 10)
        activities[32:48, 32:48] = activity
        return striped(activities)

    # One block of nine that is d off gives a variance of 8 d^2 / 81.
    processed = [with_one_block(20)] * 25 + [striped(10), with_one_block(12), striped(10), with_one_block(13)]
    result = score([striped(10)] * 29, processed)
    assert result.parts["local_impairment"] == pytest.approx(9 / 4)
    assert result.value / 0.870 == decibels(25 * (4 + 9) / 16 / 4)


@pytest.mark.parametrize("kbit_per_s", [80, 256])
def test_each_second_finds_its_own_delay_of_up_to_two_frames(kbit_per_s):
    clip = [striped(at * 7 % 23) for at in range(110)]

    def delayed(*delays):
        processed = [clip[at - delays[at // 25]] for at in range(100)]
        return score(clip[:100], processed, kbit_per_s=kbit_per_s)

    for delay in range(-2, 3):
        result = delayed(*[delay] * 4)
        assert (result.value, result.parts["delay_frames"]) == (decibels(0.01), delay)
    assert delayed(-2, -2, 2, 2).value == decibels(0.01)
    assert delayed(3, 3, 3, 3).value < 30


def test_a_lost_picture_is_scored_as_the_last_one_held():
    clip = [striped(at // 2) for at in range(50)]
    frozen = score(
        clip, clip[:30] + [clip[29]] * 12 + clip[42:], statuses=dict.fromkeys(range(30, 42), Status.REPEATED)
    )
    assert score(clip, clip[:30] + [None] * 12 + clip[42:]).value == frozen.value < 35
    assert score(clip, clip[:45] + [None] * 5).value == decibels(0.01)


def test_blocks_that_a_shift_padded_are_left_out():
    damaged = striped(10)
    damaged.luma[:, :17] = 0
    clips = [striped(10)] * 30, [damaged] * 30
    assert score(*clips, area=Region(0, 112, 17, 96)).value == decibels(0.01)
    assert score(*clips, area=Region(0, 112, 16, 96)).value < 40
    assert score(*clips, area=Region(0, 20, 0, 96)).notes[0] == "bt1885b has no block that both ends show"


@pytest.mark.parametrize(("kbit_per_s", "step"), [(256, 1), (80, 4)])
def test_the_source_is_silent_for_a_second_and_then_samples(kbit_per_s, step):
    clip = [noise(SHAPE, seed=at % 2) for at in range(45)]
    link = Link("bt1885b", clip, clip, NTSC, kbit_per_s=kbit_per_s)
    assert [at for at, payload in enumerate(link.sent) if payload] == list(range(30, 45, step))
    assert {len(payload) for payload in link.sent} == {0, 16 * 7 // 8}


def test_a_node_in_mid_chain_serves_as_a_reference():
    clips = [striped(at % 9) for at in range(40)], [striped(3)] * 40
    link = Link("bt1885b", *clips, kbit_per_s=80)
    sent = link.extract(clips[0], first_node=False)
    pairs = [pair._replace(reference=payload) for pair, payload in zip(link.pairs, sent, strict=True)]
    assert link.method.score(pairs, PAL) == link.score()


def test_ten_bits_score_as_eight():
    clips = [[noise(SHAPE, chroma_shape=(56, 48), seed=side)] * 30 for side in (0, 1)]
    assert score(clips[0], [deepened(each, 10) for each in clips[1]]) == score(*clips)


@pytest.mark.parametrize("kbit_per_s", [80, 256])
@pytest.mark.parametrize(
    ("width", "height", "rate"), [(720, 486, 30), (720, 576, 25), (1280, 720, 60), (1920, 1080, 25), (3840, 2160, 50)]
)
def test_the_rate_is_within_the_standard_s_on_any_raster(width, height, rate, kbit_per_s):
    bit_rate = method("bt1885b", width, height, kbit_per_s=kbit_per_s).bit_rate(Timebase(Fraction(rate)))
    assert 0.7 * kbit_per_s < bit_rate / 1000 <= kbit_per_s

"""Jumps forward and back within one scene, and damage that comes with them, on real footage."""

from functools import cache

import numpy as np
import pytest

from support.records import Joined, batches
from support.video import footage, luma, read_clip, write_clip

CLIPS = ["friday_480p30.mp4", "dog_720p2997.mp4", "juggle_720p24.mp4"]
LENGTH = 180


@cache
def source(clip):
    return footage(clip, LENGTH)


@cache
def reference(clip):
    return batches("a", [*map(luma, source(clip))], first_label=None)


@pytest.fixture(params=CLIPS)
def clip(request):
    return request.param


@pytest.fixture(scope="module")
def coded(tmp_path_factory):
    @cache
    def coded(clip):
        path = tmp_path_factory.mktemp("coded") / "clip.mov"
        return [*map(luma, read_clip(write_clip(path, source(clip), crf=23, preset="veryfast", threads=1)))]

    return coded


@pytest.fixture
def link(clip, coded):
    def link(order, spoil=None, spoilt=()):
        """The processed side shows the coded pictures in `order`. Those at the places `spoilt` go through `spoil`."""
        shown = [spoil(coded(clip)[each]) if at in spoilt else coded(clip)[each] for at, each in enumerate(order)]
        return Joined(*reference(clip), *batches("b", shown, first_label=None))

    return link


def noisy(picture):
    rng = np.random.default_rng(picture.sum())
    return (picture + rng.normal(0, 25, picture.shape)).clip(0, 255).astype(np.uint8)


def all_of(order):
    return [(picture, at) for at, picture in enumerate(order)]


@pytest.mark.parametrize("last", [1, 3])
def test_the_last_frames_are_found_after_a_loss(link, last):
    order = np.r_[: 130 - last, LENGTH - last : LENGTH]
    joined = link(order)
    assert (joined.pairs, joined.statuses["missing"]) == (all_of(order), 50)


@pytest.mark.parametrize(
    "order", [np.r_[:90, 170:180], np.r_[:90, 140:150], np.r_[:90, 140:180]], ids=["last", "cut short", "midway"]
)
def test_ruined_frames_after_a_jump_are_scored(link, order):
    assert link(order, noisy, range(90, 100)).pairs == all_of(order)


@pytest.mark.parametrize(
    "order",
    [np.r_[:40, 85:130, 40:85, 130:180], np.r_[:60, 70:80, 60:70, 80:180], np.r_[:100, 50:180], np.r_[:110, 30:80]],
    ids=["swapped", "briefly swapped", "sent again", "sent again to the end"],
)
def test_no_wrong_pair_is_scored_after_a_jump_back(link, order):
    joined = link(order)
    assert [picture for picture, _ in joined.pairs] == [order[at] for _, at in joined.pairs]
    assert len(joined.pairs) == len(set(np.maximum.accumulate(order)))
    assert {"extra", "freeze"} & {event.kind for event in joined.events}


def test_a_switch_to_a_branded_feed_at_another_offset_is_followed(link):
    def branded(picture):
        picture = (0.8 * picture + 20).astype(np.uint8)
        picture[10:35, 260:310] = 200
        return picture

    order = np.r_[:60, 90:180]
    assert link(order, branded, range(60, 150)).pairs == all_of(order)

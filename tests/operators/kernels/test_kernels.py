"""Plane sums, the pyramid, the per-picture cache and the disk cache."""

import gc
import os
import pickle
import shutil
import subprocess
import sys
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.cli import TIMEOUT_S
from support.pairs import grey, scored
from vqstream.operators.kernels import disk_cache, plane_sums, pyramid
from vqstream.operators.kernels.jit import flatten
from vqstream.operators.kernels.picture_cache import cached_per_picture
from vqstream.operators.models.catalogue import MODELS


@given(st.sampled_from([8, 10, 11, 16]), st.integers(1, 9), st.integers(1, 130), st.integers(0, 3))
def test_sums_and_halving_equal_numpy_s_at_any_width(depth, height, width, padding):
    samples = np.random.default_rng(width).integers(1 << depth, size=(2, height, width + padding))
    first, second = samples.astype(np.uint8 if depth == 8 else np.uint16)[..., :width]
    errors = first.astype(int) - second
    assert plane_sums.sum_of_squares(first, second) == (errors**2).sum()
    assert plane_sums.sum_of_distances(first, second) == abs(errors).sum()
    assert plane_sums.sum_of_differences(first, second) == errors.sum()
    even = np.pad(first, [(0, height % 2), (0, width % 2)], mode="edge")
    assert np.array_equal(pyramid.halved(first), even.reshape(len(even) // 2, 2, -1, 2).mean(axis=(1, 3)))


@pytest.mark.parametrize("top", [np.uint8(255), np.uint16(1023), np.uint16(1024), np.uint16(65535)])
def test_the_widest_rows_overflow_no_sum(top):
    white = np.full((2, 8192), top)
    assert plane_sums.sum_of_squares(white, white * 0) == white.size * int(top) ** 2
    assert plane_sums.sum_of_distances(white * 0, white) == white.size * int(top)


@pytest.mark.parametrize("width", [60, 64])
def test_a_plane_is_read_where_it_lies(width):
    plane = np.zeros((8, 64), np.uint8)[:, :width]
    samples, stride = flatten(plane)
    assert np.shares_memory(samples, plane) and stride == 64 and plane.flags.writeable


def test_models_halve_a_picture_once_between_them(monkeypatch):
    pictures, halved, shapes = [grey(np.full((240, 320), level)) for level in (90, 99)], pyramid.halved, []
    monkeypatch.setattr(pyramid, "halved", lambda plane: shapes.append(plane.shape) or halved(plane))
    scored(MODELS["ms-ssim"], pictures[:1], pictures[1:])
    method = MODELS["j341"].method({"width": 320, "height": 240})
    assert [method.prepare(picture).r1[0, 0] for picture in pictures] == [90, 99]
    assert shapes.count((240, 320)) == 2


def test_shared_work_tells_its_arguments_apart_and_keeps_no_picture_alive():
    calls = []

    @cached_per_picture
    def change(picture, earlier, rows):
        calls.append(rows)
        return int(picture.luma[rows].sum()) - int(earlier.luma[rows].sum())

    now, first, second = (grey(np.full((4, 1), level)) for level in (9, 1, 2))
    asked = [(first, np.s_[:2]), (second, np.s_[:2]), (first, np.s_[:3]), (first, np.s_[:2])]
    assert ([change(now, *each) for each in asked], len(calls)) == ([16, 14, 24, 16], 3)
    assert pickle.loads(pickle.dumps(now)).derived == now.derived
    plane = weakref.ref(first.luma)
    del first, asked
    gc.collect()
    assert plane() is None


PROGRAM = """
from operators.helper import twice
from operators.jit import kernel

@kernel
def answer(number):
    return twice(number) + 1

print(answer(20), sum(answer.stats.cache_misses.values()))
"""
HELPER = """
from .jit import inlined

FACTOR = {}

@inlined
def twice(number):
    return FACTOR * number
"""


def test_kernels_compile_once_where_neither_the_installation_nor_home_can_be_written(tmp_path):
    """A file in a folder's place stops even root."""
    (package := tmp_path / "operators").mkdir()
    for name in ("disk_cache.py", "jit.py", "simd.py"):
        shutil.copy(os.path.dirname(disk_cache.__file__) + f"/{name}", package)  # noqa: PTH120
    for blocked in (package / "__pycache__", tmp_path / "home", package / "__init__.py"):
        blocked.touch()
    environment = {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}

    def answer_and_compilations(factor):
        (package / "helper.py").write_text(HELPER.format(factor))
        command = [sys.executable, "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True, timeout=TIMEOUT_S).split()

    assert [answer_and_compilations(factor) for factor in (2, 2, 3)] == [["41", "1"], ["41", "0"], ["61", "1"]]

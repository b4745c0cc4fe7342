"""Decorators that compile kernels with numba, and the flat view of a plane that kernels read."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba
from numpy.lib.stride_tricks import as_strided

from vqstream.schemas.picture import Plane

from .disk_cache import attach_cache

_P = ParamSpec("_P")
_R = TypeVar("_R")


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile on first use, keep the result on disk, and release the GIL while running."""
    return _compiled(function, nogil=True)


def brief_kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """A kernel that keeps the GIL. In a worker, releasing and regaining it would take longer than the work."""
    return _compiled(function, nogil=False)


def inlined(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """A part of other kernels, compiled into each, so that loops over its constant arguments unroll."""
    return cast(Callable[_P, _R], numba.njit(inline="always", error_model="numpy")(function))


def flatten(plane: Plane) -> tuple[Plane, int]:
    """A plane's memory as one read-only run of samples, and the samples from one row's start to the next.

    Numba vectorises only arrays that it knows to be contiguous, and a decoder's padded rows are not.
    """
    height, width = plane.shape
    if plane.flags.c_contiguous or plane.strides[1] != plane.itemsize or plane.strides[0] <= 0:
        samples = plane.ravel()
        samples.flags.writeable = False
        return samples, width
    stride = plane.strides[0] // plane.itemsize
    return as_strided(plane, ((height - 1) * stride + width,), (plane.itemsize,), writeable=False), stride


def _compiled(function: Callable[_P, _R], *, nogil: bool) -> Callable[_P, _R]:
    dispatcher = numba.njit(nogil=nogil, error_model="numpy")(function)
    attach_cache(dispatcher)
    return cast(Callable[_P, _R], dispatcher)

"""Lets another copy of vqstream use the checkout's compiled kernels."""

import os

from .shared import ROOT


def with_kernel_cache():
    """The environment for such a copy.

    A kernel's file is named for its code and for the versions of numba and numpy, so only an identical one is loaded.
    """
    return {"NUMBA_CACHE_DIR": str(ROOT / "operators/kernels/__pycache__")} | os.environ

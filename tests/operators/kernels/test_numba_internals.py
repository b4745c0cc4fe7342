"""The private parts of numba that disk_cache.py and simd.py use. A failure says what a new numba has changed."""

import inspect
from functools import reduce
from importlib import import_module
from types import SimpleNamespace

import numba
import numpy as np
import pytest

from vqstream.operators.kernels import simd
from vqstream.operators.kernels.jit import kernel


@pytest.mark.parametrize(
    ("user", "module", "name", "arguments"),
    [
        ("disk_cache.py", "caching", "NullCache.load_overload", ["self", "sig", "target_context"]),
        ("disk_cache.py", "caching", "NullCache.save_overload", ["self", "sig", "cres"]),
        ("disk_cache.py", "compiler", "CompileResult._reduce", ["self"]),
        ("disk_cache.py", "compiler", "CompileResult._rebuild", ["target_context", "libdata"]),
        ("disk_cache.py", "serialize", "dumps", ["obj"]),
        ("disk_cache.py", "runtime", "rtsys.initialize", ["ctx"]),
        ("disk_cache.py", "codegen", "JITCPUCodegen.magic_tuple", ["self"]),
        ("simd.py", "cgutils", "do_boundscheck", ["context", "builder", "ind", "dimlen"]),
        ("simd.py", "cgutils", "get_or_insert_function", ["module", "fnty", "name"]),
    ],
)
def test_a_private_function_keeps_its_arguments(user, module, name, arguments):
    found = reduce(
        lambda owner, part: getattr(owner, part, None), name.split("."), import_module(f"numba.core.{module}")
    )
    why = f"numba {numba.__version__} has changed {module}.{name}, which {user} uses"
    assert found and list(inspect.signature(found).parameters)[: len(arguments)] == arguments, why


def increment(number):
    return number + 1


def test_a_dispatcher_saves_to_our_cache_and_loads_from_it(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    first, second = kernel(increment), kernel(increment)
    why = f"the dispatcher of numba {numba.__version__} no longer uses the `_cache` that disk_cache.py sets"
    assert first(1) == 2 and len(list(tmp_path.glob("increment.*.kernel"))) == 1, why
    assert second(2) == 3 and not second.stats.cache_misses, why


def test_a_vector_load_is_bounds_checked_on_request(monkeypatch):
    monkeypatch.setattr(simd, "config", SimpleNamespace(BOUNDSCHECK=1))  # numba resets its own from the environment
    total = numba.njit(lambda samples, at: simd.total(simd.load(samples, at, 4)))
    assert total(np.arange(6), 2) == 14, f"numba {numba.__version__} compiles the intrinsics of simd.py wrongly"
    with pytest.raises(IndexError):
        total(np.arange(6), 3)

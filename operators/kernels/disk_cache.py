"""A disk cache of compiled kernels, keyed by a hash of all the code and constants that each depends on.

Numba's own cache looks only at a kernel's own file, so it misses a change to a helper or a constant from another. It
also fails at import where it can write nothing, and two processes that save at once can swap their entries. Numba
has no public way to replace it, so this module uses private parts, which test_numba_internals.py checks.
"""

import inspect
import logging
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from . import simd

log = logging.getLogger(__name__)


def attach_cache(dispatcher: Any) -> None:
    dispatcher._cache = KernelCache(dispatcher)


class KernelCache(NullCache):  # type: ignore[misc]
    """A dispatcher calls `load_overload` before it compiles, and `save_overload` afterwards."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature, context.codegen())
        for folder in _folders():
            # A file that a power cut left unfinished is made again.
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                parts = pickle.loads((folder / name).read_bytes())
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            raise TypeError(f"{self._kernel.__name__} holds an address, of a large global array perhaps: pass that in")
        name, data = self._file_name(signature, result.codegen), serialize.dumps(result._reduce())
        for folder in _folders():
            with suppress(OSError):
                return _write(folder / name, data)
        return _warn_once()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        compiler = sys.implementation.cache_tag, numba.__version__, np.__version__, numba.config.BOUNDSCHECK
        key = repr([compiler, codegen.magic_tuple(), signature, *_dependencies(self._kernel)])
        return f"{self._kernel.__name__}.{sha256(key.encode()).hexdigest()[:32]}.kernel"


def _dependencies(value: Any) -> Iterator[object]:
    """All that compiling freezes: a kernel's code, and that of its helpers, and the values of their globals."""
    if numba.extending.is_jitted(value):
        function = value.py_func
        yield function.__module__, function.__qualname__, sorted(value.targetoptions.items())
        yield from _dependencies(function.__defaults__)
        yield from _code_dependencies(function.__code__, function.__globals__)
    elif getattr(value, "__module__", None) == simd.__name__:
        yield value.__name__, _simd_source()
    elif isinstance(value, tuple):
        yield len(value)
        for each in value:
            yield from _dependencies(each)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    else:
        yield value


def _code_dependencies(code: CodeType, scope: dict[str, Any]) -> Iterator[object]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        yield from _code_dependencies(constant, scope) if isinstance(constant, CodeType) else [constant]
    for value in (scope[name] for name in code.co_names if name in scope):
        if not isinstance(value, ModuleType):
            yield from _dependencies(value)
        elif value.__name__.partition(".")[0] not in ("math", "numba", "numpy"):
            yield from _dependencies(tuple(getattr(value, name, None) for name in code.co_names))


@cache
def _simd_source() -> str:
    return inspect.getsource(simd)


def _folders() -> Iterator[Path]:
    """All are read, and the first that is writable is written."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
        return
    yield Path(__file__).with_name("__pycache__")
    with suppress(RuntimeError):  # a service may have no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "vqstream")
    with suppress(OSError):
        scratch = Path(tempfile.gettempdir(), f"vqstream-kernels-{os.getuid()}")
        scratch.mkdir(mode=0o700, exist_ok=True)
        # What is found there is run, so nobody else may be able to put it there.
        if scratch.lstat().st_uid == os.getuid() and not scratch.lstat().st_mode & 0o077:
            yield scratch


def _write(file: Path, data: bytes) -> None:
    """Atomically."""
    file.parent.mkdir(parents=True, exist_ok=True)
    partial = file.with_suffix(f".{os.urandom(8).hex()}")
    try:
        partial.write_bytes(data)
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


@cache
def _warn_once() -> None:
    log.warning("kernels will be compiled at each start: set NUMBA_CACHE_DIR to a folder that can be written")

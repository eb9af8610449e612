"""The processor that code is compiled for, and Numba compilation of the engine's own loops."""

import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from rarebench.engine import stopwatch
from rarebench.engine.compiler import cache

# Numba's settings decide for both compilers, so NUMBA_CPU_NAME and its kin limit the vectors.
CPU: str = numba.config.CPU_NAME or llvm.get_host_cpu_name()
FEATURES: str = (
    get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
)
TARGET = (llvm.get_process_triple(), CPU, FEATURES, llvmlite.__version__, llvm.llvm_version_info)

_ENGINE = Path(__file__).parents[1]
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML", "DEBUG_NRT")

# A loop may call or read whatever its folder holds, so any edit there is a new version of it.
_SOURCES = {_ENGINE: cache.digest(_ENGINE)}


def native(signature: str) -> Callable[[Callable[..., Any]], "Loop"]:
    """Compiles a loop for its one signature, when it is first called. It runs without the GIL."""
    return lambda function: Loop(function, signature)


class Loop:
    def __init__(self, function: Callable[..., Any], signature: str) -> None:
        self.py_func, self._signature = function, signature
        self._compiled: Any = None
        path = Path(function.__code__.co_filename)
        self._folder = _ENGINE if path.is_relative_to(_ENGINE) else _ENGINE.parent
        # The package's source says nothing of a closure's values, or of code from elsewhere.
        is_local = function.__closure__ or "<" in function.__qualname__
        self._is_fixed = path.is_relative_to(self._folder) and not is_local
        if self._is_fixed and self._folder not in _SOURCES:
            _SOURCES[self._folder] = cache.digest(self._folder)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return (self._compiled or self.compile())(*args, **kwargs)

    @property
    def _numba_type_(self) -> Any:
        """Lets one loop call another."""
        return numba.typeof(self.compile())

    def compile(self) -> Any:
        with stopwatch.paused(), global_compiler_lock:
            if self._compiled is None:
                loop = numba.njit(self.py_func, **_OPTIONS)
                if loop is not self.py_func:  # as it is under NUMBA_DISABLE_JIT
                    if self._is_fixed:
                        loop._cache = _DiskCache(self.py_func, self._signature, self._folder)
                    loop.compile(self._signature)
                    loop.disable_compile()
                self._compiled = loop
        return self._compiled


class _DiskCache(caching.NullCache):
    """In place of Numba's own, which misses edits to other files, can mix up what processes write
    at once, trusts a damaged file, and imports all of its compiler in order to load anything."""

    def __init__(self, function: Callable[..., Any], signature: str, folder: Path) -> None:
        self._folder = folder
        self._key = cache.key_of(
            (function.__module__, function.__name__, function.__code__.co_firstlineno, signature),
            (_SOURCES[folder], sys.version, np.__version__, numba.__version__, TARGET),
            [str(getattr(numba.config, name, None)) for name in _SETTINGS],
        )

    def load_overload(self, _: Any, context: Any) -> Any:
        if (stored := cache.fetch(self._key)) is None:
            return None
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(stored))

    def save_overload(self, _: Any, result: Any) -> None:
        holds_addresses = result.library.has_dynamic_globals
        # After an edit, this process may have imported some files of each version.
        if not holds_addresses and cache.digest(self._folder) == _SOURCES[self._folder]:
            *parts, environments = result._reduce()
            # Each would import its module on loading, and only those with constants are read.
            needed = tuple(environment for environment in environments if environment.consts)
            cache.keep(self._key, serialize.dumps((*parts, needed)))

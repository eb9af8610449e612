"""The processor that code is compiled for, and Numba compilation of the engine's own loops."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.codegen import get_host_cpu_features

# Numba's settings decide for both compilers, so NUMBA_CPU_NAME and its kin limit the vectors.
CPU: str = numba.config.CPU_NAME or llvm.get_host_cpu_name()
FEATURES: str = (
    get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
)


def _cache_folder() -> str:
    """Numba's cache misses edits to other files, and can mix up versions written at the same time.

    A folder for each source and processor holds only one version of each function.
    """
    digest = hashlib.sha256(f"{numba.__version__} {CPU} {FEATURES}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    home = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return os.path.expanduser(Path(home, "rarebench", digest.hexdigest()[:16]))  # noqa: PTH111


_CACHE_FOLDER = _cache_folder()


def native(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compiles a loop for its one signature. It runs without the GIL, and is cached on disk."""

    def compile_loop(function: Callable[..., Any]) -> Callable[..., Any]:
        options = {"nogil": True, "error_model": "numpy"}
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE_FOLDER
        try:
            Path(_CACHE_FOLDER).mkdir(parents=True, exist_ok=True)
            return numba.njit(signature, cache=os.access(_CACHE_FOLDER, os.W_OK), **options)(
                function
            )
        except OSError:  # a cache is a convenience: a read-only or full disk must not stop a run
            return numba.njit(signature, **options)(function)
        finally:
            numba.config.CACHE_DIR = users_folder

    return compile_loop

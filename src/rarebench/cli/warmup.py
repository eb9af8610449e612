"""Shortens the first run on a machine, by filling the empty caches on two cores at once."""

import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

# Each takes seconds on its first import. The first takes as long as the others together.
SLOWEST = "rarebench.engine.lanes"
OTHERS = ("snakemake.cli", "xarray", "rarebench.engine.resampling", "matplotlib.font_manager")


def warm_up() -> None:
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    cache = Path(os.path.expanduser(home), "rarebench")  # noqa: PTH111 (there may be no home)
    try:
        cache.mkdir(parents=True)
    except OSError:  # it has been used before, or cannot be
        return
    command = [
        sys.executable,
        "-P",
        "-c",
        f"import gc, os; gc.disable(); import {SLOWEST}; os._exit(0)",
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL):  # any error recurs in this process
        for name in OTHERS:
            import_module(name)

"""Shortens the first run on a machine, by filling the empty caches on two cores at once."""

import subprocess
import sys
from importlib import import_module

from rarebench.engine.compiler import cache

# Compiling the loop that steps particles takes as long as the first imports of all the others.
SLOWEST = "from rarebench.engine.lanes import advance_lanes; advance_lanes.compile()"
OTHERS = ("snakemake.cli", "xarray", "matplotlib.font_manager")


def warm_up() -> None:
    if not cache.start():
        return
    command = [sys.executable, "-P", "-c", f"import gc, os; gc.disable(); {SLOWEST}; os._exit(0)"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL):  # any error recurs in this process
        for name in OTHERS:
            import_module(name)

"""Shortens the first run on a machine, by filling the empty caches on two cores at once."""

import subprocess
import sys
from importlib import import_module

from rarebench.engine.compiler import cache

# One process compiles the loops that most runs need, while this one makes its first imports.
TINY_RUN = "import rarebench as rb; rb.estimate(rb.models.gaussian_walk(3), 'splitting', n=100)"
IMPORTS = ("snakemake.cli", "xarray", "matplotlib.font_manager")


def warm_up() -> None:
    if not cache.start():
        return
    command = [sys.executable, "-P", "-c", f"import gc, os; gc.disable(); {TINY_RUN}; os._exit(0)"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL):  # any error recurs in this process
        for name in IMPORTS:
            import_module(name)

"""What the pipeline costs besides simulation.

    python benchmarks/pipeline.py [plan] [aggregate] [share]

plan       a dry run of 1000 and of 10,000 cells
aggregate  runs.nc and the summary, from up to a million stored runs, which are copies of real ones
share      the part of the CPU time of the default studies that their runs take; some minutes
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

from rarebench.study import store
from rarebench.study.batches import Piece
from rarebench.study.fingerprints import cell_keys
from rarebench.study.folder import Folder
from rarebench.study.scheduling import propose
from rarebench.study.simulation import run_piece
from rarebench.study.validation import checked_study
from rarebench.workflow import PROFILES, SCHEMAS, SNAKEFILE

# A process starts with its parent's peak of memory, so the one that is measured has a small parent.
MEASURE = """\
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=sys.stderr)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
"""


def timed(folder, *words):
    """Seconds, seconds of CPU, and the peak in megabytes, of `python -m` with those words."""
    began = time.perf_counter()
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", *words]
    variables = os.environ | {"OMP_NUM_THREADS": "1"}  # as Snakemake sets it for a job
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - began, *map(float, done.stdout.split())


def show(what, seconds, cpu, megabytes):
    print(f"{what:42} {seconds:6.1f} s, {cpu:6.1f} s of CPU, {megabytes:5.0f} MB", flush=True)


def write_study(folder, cells, seeds):
    """Up to 100 barriers and 10 values of alpha, and as many sizes as it takes."""
    barriers, alphas = min(cells, 100), min(max(cells // 100, 1), 10)
    (folder / "study.yaml").write_text(
        f"name: large\nseeds: {seeds}\n"
        f"n: {[1000 + i for i in range(cells // barriers // alphas)]}\n"
        f"models: [{{name: brownian_bridge, barrier: {[2 + i / 500 for i in range(barriers)]}}}]\n"
        f"methods: [{{name: i2s, alpha: {[i / 100 for i in range(alphas)]}}}]\n"
    )
    return folder / "study.yaml"


def plan(scratch):
    for cells in (1000, 10_000):
        write_study(scratch, cells, 100)
        show(f"plan {cells:,} cells", *timed(scratch, "rarebench", "run", "study.yaml", "-n"))


def aggregate(scratch):
    shapes = [(1000, 100), (10_000, 100), (100, 1000), (100, 10_000), (1, 1_000_000)]
    for cells, seeds in shapes:
        study = checked_study(write_study(scratch, cells, seeds), SCHEMAS / "study.schema.yaml")
        folder = Folder(scratch / f"{cells}x{seeds}" / "results" / "large")
        store_copies(study, folder)
        folder.announce(propose(study, folder, 20).schedule)
        measured = timed(scratch, "rarebench.study", "summarize", folder.path)
        show(f"aggregate {cells:,} cells of {seeds:,} runs", *measured)


def store_copies(study, folder, per_file=10_000):
    real = run_piece(study, Piece(study.cells[0], "", range(500), 0))
    rng, parts, size = np.random.default_rng(1), [], min(study.seeds, per_file)
    for cell, key in cell_keys(study).items():
        for start in range(0, study.seeds, size):
            runs = real.isel(replicate=rng.integers(500, size=size))
            parts.append((Piece(cell, key, range(start, start + size), 0), runs))
            if len(parts) * size >= per_file:
                store.save(parts, study.seed, folder.batches, "0-1")
                parts = []


def share(scratch):
    """A run's `seconds` are wall time, which is its CPU time only on an idle machine."""
    words = ["snakemake", "--snakefile", SNAKEFILE, "--profile", PROFILES / "local"]
    words += ["--cores", "all"]
    seconds, cpu, megabytes = timed(scratch, *words)
    show(f"the default studies, on {os.cpu_count()} cores", seconds, cpu, megabytes)
    files = scratch.glob("results/*/runs.nc")
    simulating = sum(xr.load_dataset(file)["seconds"].sum().item() for file in files)
    print(f"simulating: {simulating:.0f} s, which is {simulating / cpu:.0%} of the CPU time")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("plan", "aggregate", "share"):
        with tempfile.TemporaryDirectory() as scratch:
            {"plan": plan, "aggregate": aggregate, "share": share}[name](Path(scratch))

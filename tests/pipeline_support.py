"""Two ways to run a study in the tests: by the real command, or step by step in this process."""

import subprocess
import sys
from pathlib import Path

import xarray as xr

from rarebench.study import steps
from rarebench.study.folder import Folder
from rarebench.study.scheduling import propose
from rarebench.study.snapshot import restored
from rarebench.study.validation import checked_study

ROOT = Path(__file__).parents[1]
SCHEMA = ROOT / "workflow" / "schemas" / "study.schema.yaml"
RAREBENCH = [sys.executable, "-m", "rarebench"]
STEP = [sys.executable, "-m", "rarebench.study"]
MERGED = {"text": True, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}

# A compiled model, one in plain Python, and a static one; in three jobs with JOBS.
MIXED = """\
name: Étude 1
seeds: 8
grids:
  - n: 300
    models: [{name: brownian_bridge, barrier: 2}]
    methods: [{name: [splitting, i2s]}]
  - n: 40
    models: [{name: "walk.py:walk"}]
    methods: [{name: [crude, splitting]}]
  - n: 200
    models: [{name: linear}]
    methods: [{name: subset}]
"""
WALK = """\
import rarebench as rb
walk = rb.Simulator(
    start=lambda rng: 0.0, step=lambda x, rng: x + rng.normal(), score=lambda x: x,
    threshold=4, horizon=5,
)
"""
JOBS = ["--config", "job_seconds=0.3"]


def write_mixed(folder):
    folder.mkdir(exist_ok=True)
    (folder / "study.yaml").write_text(MIXED, encoding="utf-8")
    (folder / "walk.py").write_text(WALK)
    return folder


def command(folder, *words, **options):
    """Its exit status, and its output followed by the jobs' logs."""
    done = subprocess.run(words, cwd=folder, timeout=900, **MERGED, **options)
    logs = "".join(log.read_text() for log in folder.glob("results/*/logs/**/*.log"))
    return done.returncode, done.stdout + logs


def succeed(folder, *words, **options):
    code, output = command(folder, *words, **options)
    assert code == 0, output
    return output


def runs_in(results):
    """All that must be the same, bit for bit."""
    return xr.load_dataset(results / "runs.nc").drop_vars("seconds")


def plan(path, job_seconds=20, **options):
    """Schedules the study, with its results beside it."""
    study = checked_study(path, SCHEMA)
    folder = Folder(path.parent / "results" / study.name)
    proposal = propose(study, folder, job_seconds, **options)
    folder.announce(proposal.schedule)
    return folder, proposal


def advance(path, job_seconds=20, **options):
    """Does what the workflow would, up to the summary. Returns the folder and the proposal."""
    folder, proposal = plan(path, job_seconds, **options)
    for job in proposal.schedule.orders:
        steps.simulate(folder, job, "1", "1")
    if due := [m for m in proposal.schedule.markers["summarize"] if not (folder.jobs / m).exists()]:
        (folder.jobs / due[0]).touch()
        steps.summarize(folder)
    return folder, proposal


def pieces(proposal):
    """What is to be simulated, as (cell, replicates, seconds a run)."""
    cells, jobs = restored(proposal.schedule.study).cells, proposal.schedule.orders.values()
    return [(cells[i], range(*ends), seconds) for job in jobs for i, *ends, seconds in job]


def ordered(proposal):
    """Each run that is to be simulated, as (model, method, alpha, replicate)."""
    return sorted(
        (cell.model.name, cell.method.name, cell.method.arguments.get("alpha", 0), i)
        for cell, replicates, _ in pieces(proposal)
        for i in replicates
    )

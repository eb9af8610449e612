"""One study gives the same bits on one core, on two, on SLURM, and when killed again and again."""

import os
import random
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress

import pandas as pd
import psutil
import pytest
import xarray as xr
from pipeline_support import (
    JOBS,
    MERGED,
    RAREBENCH,
    ROOT,
    advance,
    command,
    runs_in,
    succeed,
    write_mixed,
)

RUN = [*RAREBENCH, "run", "study.yaml"]
RESULTS = "results/Étude 1"
SLURM = ROOT / "tests" / "tools" / "local-slurm.sh"
ON_SLURM = ["--profile", "slurm", "--slurm-no-account", "--seconds-between-status-checks", "1"]
ON_SLURM += ["--slurm-init-seconds-before-status-checks", "1"]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """From one job, with no Snakemake."""
    folder, _ = advance(write_mixed(tmp_path_factory.mktemp("whole")) / "study.yaml")
    return runs_in(folder.path)


@contextmanager
def started(folder, *words):
    """A run in a process group of its own, which is killed afterwards."""
    with subprocess.Popen(words, cwd=folder, start_new_session=True, **MERGED) as run:
        try:
            yield run
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)


def read_until(run, *texts):
    """The output up to the first line with any of the texts, or to the end."""
    lines = []
    while line := run.stdout.readline():
        lines.append(line)
        if any(text in line for text in texts):
            break
    return "".join(lines)


@pytest.mark.parametrize("cores", [["-j", "1", *JOBS], ["-c", "2", "--set-threads", "simulate=2"]])
def test_on_one_core_and_on_two_threads(tmp_path, expected, cores):
    output = succeed(write_mixed(tmp_path), *RUN, f"{RESULTS}/runs.nc", *cores)
    assert f"Provided cores: {cores[1]}" in output
    xr.testing.assert_identical(runs_in(tmp_path / RESULTS), expected)


def test_on_two_cores_after_ten_kills(tmp_path, expected):
    """Each kill follows the start of some step by a random part of the time that a step takes."""
    words, results = [*RUN, "--cores", "2", *JOBS], write_mixed(tmp_path) / RESULTS
    began = time.monotonic()
    assert ", in 3 jobs. Estimated time: " in succeed(tmp_path, *words, "--dry-run")
    step, rng = time.monotonic() - began, random.Random(1)
    assert not (tmp_path / "results").exists()

    starts = ["Building DAG", *["rule simulate"] * 3, "(Rule: simulate)", "(Rule: simulate)"]
    starts += ["rule summarize", "rule summarize", "rule present", "rule present"]
    while starts:
        with started(tmp_path, *words) as run:
            output = read_until(run, *starts)  # a later one, if this step is already done
            with suppress(subprocess.TimeoutExpired):
                assert run.wait(rng.uniform(0, 1.2) * step) == 0, output + run.stdout.read()
                xr.testing.assert_identical(runs_in(results), expected)
                shutil.rmtree(results)  # it ended too soon to be killed
                continue
            starts.pop(0)
            if len(starts) % 3 == 0:  # Snakemake alone, whose jobs must then end by themselves
                jobs = psutil.Process(run.pid).children(recursive=True)
                run.kill()
                run.wait()
                assert_ended(jobs)
        for file in results.glob("**/[!.]*.nc"):
            xr.load_dataset(file)
        for file in results.glob("summary.csv"):
            assert len(pd.read_csv(file)) == expected.sizes["cell"]

    assert "damaged" not in succeed(tmp_path, *words)
    xr.testing.assert_identical(runs_in(results), expected)
    assert (results / "report.html").is_file() and not list(results.rglob("*.partial"))


def assert_ended(processes):
    deadline = time.monotonic() + 60
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            while process.status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline, process.cmdline()
                time.sleep(0.1)


def test_a_second_live_run_is_refused(tmp_path):
    with started(write_mixed(tmp_path), *RUN) as first:
        read_until(first, "rule simulate")
        os.killpg(first.pid, signal.SIGSTOP)
        code, output = command(tmp_path, *RUN)
        assert code == 2 and f"{RESULTS} is in use by process {first.pid}" in output


@pytest.fixture
def slurm(monkeypatch):
    """The words that run a command on a real SLURM of one node."""
    if not shutil.which("slurmctld", path=f"{os.environ['PATH']}:/usr/sbin"):
        pytest.skip("SLURM is not installed; .ci/run installs it")
    with tempfile.TemporaryDirectory(dir="/tmp") as state:  # short, since it holds sockets
        monkeypatch.setenv("LOCAL_SLURM_DIR", state)
        if (start := subprocess.run([SLURM, "start"], **MERGED)).returncode:
            pytest.skip(f"SLURM cannot start here: {start.stdout.strip()}")
        yield [SLURM, "exec"]
        subprocess.run([SLURM, "stop"], check=True)


def test_on_slurm_with_a_cancelled_job(tmp_path, expected, slurm):
    def jobs(*more):
        listing = succeed(tmp_path.parent, *slurm, "squeue", "--noheader", "--sort=i", *more)
        return [line.split() for line in listing.splitlines()]

    folder = write_mixed(tmp_path / "é $HOME; a {folder}")
    words = [*slurm, *RUN, *ON_SLURM, *JOBS]
    with started(folder, *words) as run:
        output = read_until(run, "submitted with SLURM jobid 1")
        while run.poll() is None and ["1"] not in jobs("--states=R,CD,F", "--format=%i"):
            time.sleep(0.2)
        succeed(folder, *slurm, "scancel", "1")
        output += run.communicate(timeout=900)[0]
        assert run.returncode == 0, output
    xr.testing.assert_identical(runs_in(folder / RESULTS), expected)
    assert (folder / RESULTS / "report.html").is_file()

    first, *others = jobs("--states=all", "--format=%T %c %m %l %k")
    (retry,) = [job for job in others if job[4:] == first[4:]]
    assert len(others) == 3 + 2 and first[:2] == ["CANCELLED", "1"]
    assert retry[:2] == ["COMPLETED", "1"]
    assert int(retry[2].rstrip("M")) == 2 * int(first[2].rstrip("M"))
    assert int(retry[3].split(":")[0]) == 3 * int(first[3].split(":")[0])
    assert "Nothing to be done" in succeed(folder, *words)


def test_a_folder_that_a_clusters_shell_would_misread_is_refused(tmp_path, slurm):
    folder = write_mixed(tmp_path / "it's $(touch x)")
    code, output = command(folder, *slurm, *RUN, *ON_SLURM)
    assert code == 2 and "cannot pass the name" in output and not (folder / "x").exists()

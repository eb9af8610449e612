"""Cells that fail, damaged files and full disks."""

import resource
import signal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pipeline_support import (
    RAREBENCH,
    STEP,
    advance,
    command,
    ordered,
    pieces,
    plan,
    runs_in,
    succeed,
)

from rarebench.study import steps, supervision
from rarebench.study.document import StudyError

# It fails only in a job, and only while a file says how, so the study passes its checks.
MODEL = """\
import ctypes, itertools, multiprocessing, os, pathlib, signal, sys, time
import rarebench as rb

def box(fault):
    switch, calls = pathlib.Path(__file__).with_name("broken"), itertools.count()
    def score(x):
        if fault != "sound" and switch.exists() and multiprocessing.parent_process():
            if next(calls) >= int(switch.read_text()):
                exec(FAULTS[fault])
        return x[0]
    return rb.Static(inputs=rb.models.linear(dimension=1).inputs, score=score, threshold=1)

FAULTS = {
    "raises": "raise KeyError('=1+1 <b>\\\\0\\\\udc80')",
    "quits": "sys.exit(0)",
    "exits": "os._exit(0)",
    "crashes": "ctypes.string_at(0)",
    "killed": "os.kill(os.getpid(), signal.SIGKILL)",
    "cancels": "time.sleep(2); os.kill(os.getppid(), signal.SIGTERM); time.sleep(100)",
}
"""
STUDY = """\
name: faults
seeds: 3
n: 20
models:
  - {name: brownian_bridge, barrier: 0.5}
  - {name: "model.py:box", fault: [%s, sound]}
methods: [{name: crude}]
"""
CAUSES = {
    "raises": "KeyError",
    "quits": "SystemExit",
    "exits": "exited with status 0",
    "crashes": "signal 11",
    "killed": "memory runs out",
}


def write(folder, faults, after=0):
    (folder / "model.py").write_text(MODEL)
    (folder / "broken").write_text(str(after))
    (folder / "study.yaml").write_text(STUDY % ", ".join(faults))
    return folder / "study.yaml"


def test_cells_that_raise_or_die_fail_alone_and_are_retried_alone(tmp_path):
    study = write(tmp_path, CAUSES)
    folder, proposal = advance(study, job_seconds=1000)
    assert len(proposal.schedule.orders) == 1
    table = pd.read_csv(folder.path / "summary.csv")
    assert list(table.status == "failed") == [False, *[True] * len(CAUSES), False]
    for cause, error in zip(CAUSES.values(), table.error[1:], strict=False):
        assert cause in error
    blank = table[["mean", "ci_high", "rstd", "coverage", "cost", "seconds"]].isna().all(axis=1)
    assert blank.equals(table.error.notna())
    assert list(table.exact_note.fillna("")) == ["", *["no exact answer"] * (len(CAUSES) + 1)]
    with pytest.raises(StudyError, match="5 of 7 cells failed"):
        steps.conclude(folder)

    (tmp_path / "broken").unlink()
    assert [cell.model.arguments["fault"] for cell, _, _ in pieces(advance(study)[1])] == [*CAUSES]
    steps.conclude(folder)
    runs = runs_in(folder.path)
    assert (runs.error == "").all()
    assert (runs.estimate[1:] == runs.estimate[-1]).all()  # they differ only in their faults


def test_the_runs_before_a_failure_are_kept_but_give_no_mean(tmp_path, monkeypatch):
    monkeypatch.setattr(supervision, "FIRST_SECONDS", 0)
    study = write(tmp_path, ["raises"], after=30)
    folder, _ = advance(study)
    cell = runs_in(folder.path).isel(cell=1)
    assert cell.estimate.isnull().all() and (cell.status == "failed").all()
    assert [run[-1] for run in ordered(plan(study)[1])] == [1, 2]


def test_a_job_that_may_lack_memory_is_retried_from_where_it_stopped(tmp_path, capfd):
    folder, proposal = plan(write(tmp_path, ["killed"]), retries=1)
    (job,) = proposal.schedule.orders
    with pytest.raises(StudyError, match="tried with more"):
        steps.simulate(folder, job, "1", "1")
    assert not (folder.jobs / f"{job}.done").exists()
    assert capfd.readouterr().err.count("replicates 0 to 2") == 3
    steps.simulate(folder, job, "1", "2")
    assert capfd.readouterr().err.count("replicates 0 to 2") == 1
    assert "signal 9" in (folder.jobs / f"{job}.done").read_text()


def test_a_cancelled_job_stores_what_it_has_finished(tmp_path):
    study = write(tmp_path, ["cancels"])
    folder, proposal = plan(study)
    (job,) = proposal.schedule.orders
    code, output = command(tmp_path, *STEP, "simulate", folder.path, job, "1", "1")
    assert code == 1 and "the job was cancelled" in output
    assert {run[0] for run in ordered(plan(study)[1])} == {"model.py:box"}


def test_a_study_whose_every_cell_fails_has_a_report(tmp_path):
    study = write(tmp_path, ["raises"])
    study.write_text(study.read_text().replace(", sound", "").replace("  - {name: brownian", "#"))
    code, output = command(tmp_path, *RAREBENCH, "run", "study.yaml")
    assert code == 1 and "1 of 1 cells failed" in output, output
    assert "error: crude on model.py:box(fault=raises) with n=20: " in output
    assert "KeyError" in (tmp_path / "results" / "faults" / "report.html").read_text("utf-8")

    (tmp_path / "broken").unlink()
    succeed(tmp_path, *RAREBENCH, "run", "study.yaml")
    assert pd.read_csv(tmp_path / "results" / "faults" / "summary.csv")["mean"].item() > 0


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) * 3 // 4] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("damage", [flip_a_bit, lambda path: path.write_bytes(b"")])
def test_a_damaged_file_is_named_and_recomputed(tmp_path, damage):
    study = write(tmp_path, ["sound"])
    folder, _ = advance(study, job_seconds=0.15)
    whole = runs_in(folder.path)
    batch, _ = sorted(folder.batches.iterdir())
    for file, lost in [(batch, 3), (folder.path / "runs.nc", 0), (folder.path / "summary.csv", 0)]:
        damage(file)
        proposal = advance(study)[1]
        assert proposal.notices[:-1] == [f"{file} is damaged, and will be recomputed"]
        assert len(ordered(proposal)) == lost
        xr.testing.assert_identical(runs_in(folder.path), whole)
    for note in folder.jobs.glob("*.json"):
        damage(note)
    assert not advance(study)[1].schedule.orders
    assert len(pd.read_csv(folder.path / "summary.csv")) == 2 and not batch.exists()


@pytest.mark.parametrize("step", ["simulate", "summarize"])
def test_a_full_disk_leaves_no_half_written_file(tmp_path, step):
    def fill_the_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))

    study = write(tmp_path, ["sound"])
    folder, proposal = plan(study)
    (job,) = proposal.schedule.orders
    if step == "summarize":
        steps.simulate(folder, job, "1", "1")
    before = set(folder.path.rglob("*.*"))
    words = [*STEP, step, folder.path]
    words += [job, "1", "1"] * (step == "simulate")
    code, output = command(tmp_path, *words, preexec_fn=fill_the_disk)
    assert code == 1 and "is the disk or the quota full?" in output and "Traceback" not in output
    assert set(folder.path.rglob("*.*")) == before
    assert np.isfinite(runs_in(advance(study)[0].path).estimate).all()


def test_results_of_a_later_format_are_left_alone(tmp_path, monkeypatch):
    study = write(tmp_path, ["sound"])
    with monkeypatch.context() as later:
        later.setattr("rarebench.study.storage.FORMAT_VERSION", 2)
        advance(study)
    with pytest.raises(StudyError, match="has format 2, which needs a later rarebench"):
        plan(study)

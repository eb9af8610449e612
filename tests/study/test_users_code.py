"""A study of a user's own models and methods, from one file, through `rarebench run`."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import rarebench as rb
from rarebench.models.lookup import find_model, load_name
from rarebench.study.document import StudyError

CODE = """\
import math

import numpy as np

import rarebench as rb
from rarebench import authoring


def walk(top, known=True):
    return rb.Chain(
        step=lambda x, t, z, u: (x[0] + z[0],), normals=1, start=(0,), horizon=4, monitor="final",
        score=lambda x, t: x[0], threshold=top,
        exact=math.erfc(top / 8**0.5) / 2 if known else None,
    )


def gentle(x, t):
    return x[0] / 2


def guided(run, n, *, psi=lambda x, t: x[0], times=(1, 2, 3)):
    if run.model.horizon is None:
        raise authoring.Unsuitable("it needs a horizon")
    if not len(times):
        raise ValueError("times is empty")
    particles = run.start(n)
    for time in times:
        particles = run.advance(particles, until=time)
        particles = run.select(particles, n, log_potential=run.evaluate(psi, particles))
    return run.advance(particles)


def counted(run, n):
    hits = run.advance(run.start(n)).hit.sum()
    return math.log(hits / n) if hits else -math.inf
"""
STUDY = """\
name: own
seeds: 40
n: 2000
models:
  - {name: "my code.py:walk", top: 4, known: [true, false]}
  - {name: mm1_queue, threshold: 5}
methods:
  - name: crude
  - name: my code.py:counted
  - name: my code.py:guided
  - name: my code.py:guided
    psi: my code.py:gentle
    times: [[2]]
"""
BUILT_IN = "  - name: splitting\n"


def test_a_whole_study(tmp_path):
    (home := tmp_path / "études").mkdir()
    (home / "my code.py").write_text(CODE)
    (home / "study.yaml").write_text(STUDY)
    command = [sys.executable, "-m", "rarebench", "run", "études/study.yaml", "--cores", "2"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr

    results = tmp_path / "results" / "own"
    table = xr.load_dataset(results / "summary.nc").to_dataframe()
    assert len(table) == 4 + 4 + 2 and (table["status"] == "ok").all()
    model = find_model("my code.py:walk", {"top": 4}, home)
    stated, unstated = table[:4], table[4:8]
    assert stated["exact"].values == pytest.approx(model.exact) and unstated["exact"].isna().all()
    errors = stated["rstd"] / np.sqrt(40)
    assert (abs(stated["mean"] / model.exact - 1) < 4 * errors).all() and (errors < 0.04).all()
    assert stated["variance_theory"].iloc[0] == pytest.approx(1 / model.exact - 1)

    options = {"psi": load_name(home / "my code.py", "gentle"), "times": [2]}
    method = f"{home}/my code.py:guided"
    direct = rb.estimate(model, method, n=2000, replicates=40, seed=1, **options)
    stored = xr.load_dataset(results / "runs.nc").isel(cell=3)
    assert (stored["estimate"].values == direct["estimate"].values).all()
    assert "it needs a horizon" in (results / "report.html").read_text("utf-8")


def test_a_default_is_one_cell_whether_or_not_it_is_written(load, tmp_path):
    (tmp_path / "own.py").write_text(CODE)
    entries = "  - name: own.py:guided\n  - {name: 'own.py:guided', times: [[1, 2, 3.0]]}\n"
    study = load((BUILT_IN, entries))
    assert [m.settings for m in study.methods if ":" in m.name] == [{"times": [1, 2, 3]}]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("{name: 'own.py:guided', time: 1}", "line 9.*did you mean 'times'"),
        ("{name: 'own.py:guided', times: [[]]}", r"line 9.*\(own.py, line 25\): times is empty"),
        ("{name: 'own.py:guide'}", "line 9.*did you mean 'guided'"),
        ("{name: 'own.py:math'}", "line 9.*must be a function"),
        ("{name: 'absent.py:guided'}", "line 9.*no method file"),
    ],
)
def test_a_fault_is_found_before_any_job(load, tmp_path, entry, message):
    (tmp_path / "own.py").write_text(CODE)
    with pytest.raises(StudyError, match=message):
        load((BUILT_IN, f"  - {entry}\n"))

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import rarebench as rb
from rarebench.cli import main
from rarebench.cli.exact import log_exact
from rarebench.estimation import make_runs

MODEL_FILE = """
import math, scipy.stats
import rarebench as rb
from cli_helpers import STEP

print("loading")

def walk(top=5, name="plain"):
    return rb.Chain(
        step=lambda x, t, z, u: (x[0] + STEP * z[0],), normals=1, start=(0,), horizon=10,
        score=lambda x, t: x[0], threshold=top,
    )

ready = walk()
stated = rb.Static(inputs=[scipy.stats.expon()], score=lambda x: x[0], threshold=2, exact=0.135335)

def plain(run, n, *, bare=False):
    particles = run.advance(run.start(n))
    return math.log(particles.hit.mean()) if bare else particles

def faulty(run, n):
    return run.start(n)[n]
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "my modèl.py").write_text(MODEL_FILE)
    (tmp_path / "cli_helpers.py").write_text("STEP = 1")
    (tmp_path / "broken.py").write_text("\n1 / 0")
    (tmp_path / "exits.py").write_text("raise SystemExit(0)")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    return tmp_path


def as_json(capsys, *words):
    assert main(["estimate", *words, "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_list(capsys):
    assert main(["list"]) == 0
    listing = capsys.readouterr().out
    assert all(name in listing for name in ("brownian_bridge", "crude", "i2s", "alpha=0.05"))


def test_json_and_file_hold_what_python_gives(capsys, folder):
    words = (
        "brownian_bridge --set barrier=2 --method i2s --option levels=1,1.5,2 --option alpha=1e-1"
    )
    report = as_json(capsys, *f"{words} --n 1e3 --replicates 3 --seed 4 --out runs.nc".split())
    model, options = rb.models.brownian_bridge(2), {"levels": [1, 1.5, 2], "alpha": 0.1}
    runs = rb.estimate(model, "i2s", n=1000, replicates=3, seed=4, **options)
    assert report.items() >= {k: v.item() for k, v in rb.summarize(runs).items()}.items()
    assert xr.load_dataset("runs.nc")["estimate"].equals(runs["estimate"])


def test_json_is_strict_for_an_extinct_run(capsys):
    report = as_json(capsys, "brownian_bridge", "--set", "barrier=4", "--method", "crude")
    assert (report["mean"], report["log_mean"], report["status"]) == (0, None, "extinct")


def test_users_models(capsys, folder):
    ready = as_json(capsys, "my modèl.py:ready", "--seed", "1")
    made = as_json(capsys, "my modèl.py:walk", "--seed", "1", "--set", "name=a b")
    higher = as_json(capsys, "my modèl.py:walk", "--seed", "1", "--set", "top=8")
    assert ready["mean"] == made["mean"] > 2 * higher["mean"] > 0


def test_users_methods(capsys, folder):
    words = "my modèl.py:ready", "--seed", "1", "--method"
    crude, plain = (as_json(capsys, *words, method) for method in ("crude", "my modèl.py:plain"))
    assert (plain["mean"], plain["cost"]) == (pytest.approx(crude["mean"]), crude["cost"])
    assert main(["estimate", *words, "my modèl.py:plain", "--option", "bare=true"]) == 0
    assert "no_interval (the method gives none" in capsys.readouterr().out


def test_a_stated_answer_is_shown(capsys, folder):
    assert main(["estimate", "my modèl.py:stated", "--method", "crude"]) == 0
    assert "exact          1.353" in capsys.readouterr().out


def test_the_shares_of_modes_are_weighted_by_the_estimates(capsys, monkeypatch):
    runs = make_runs(rb.models.gaussian_walk(1), "crude", {}, n=100, replicates=3, seed=1)
    runs.variables.update(
        log_estimate=("replicate", np.array([-2000, -2000 + math.log(3), -math.inf])),
        mode_share=(("replicate", "mode"), np.array([[1, 0], [0.2, 0.8], [math.nan, math.nan]])),
    )
    monkeypatch.setattr("rarebench.estimation.make_runs", lambda *_, **__: runs)
    words = "gaussian_walk", "--set", "threshold=1"
    assert as_json(capsys, *words)["mode_share"] == pytest.approx([0.4, 0.6])
    assert main(["estimate", *words]) == 0
    assert "share by mode  0: 0.4, 1: 0.6" in capsys.readouterr().out


def test_each_file_gets_its_own_helper_modules(capsys, folder):
    (folder / "other").mkdir()
    (folder / "other" / "model.py").write_text(MODEL_FILE)
    (folder / "other" / "cli_helpers.py").write_text("STEP = 3")
    names = "my modèl.py:ready", "other/model.py:ready", "my modèl.py:ready"
    first, other, again = (as_json(capsys, name, "--seed", "1")["mean"] for name in names)
    assert first == again < other / 2


def test_text(capsys):
    assert main(["estimate", "brownian_bridge", "--set", "barrier=2", "--seed", "1"]) == 0
    lines = {line[:15].strip(): line[15:] for line in capsys.readouterr().out.splitlines()}
    assert float(lines["exact"]) == pytest.approx(math.exp(-8), rel=1e-4)
    low, high = map(float, lines["95% interval"].split(" to "))
    assert low < float(lines["probability"]) < high


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["brownian_brige"], "did you mean 'brownian_bridge'"),
        (["brownian_bridge"], "barrier"),
        (["brownian_bridge", "--set", "barier=2"], "did you mean 'barrier'"),
        (["brownian_bridge", "--set", "barrier=high"], "barrier must be a number"),
        (["brownian_bridge", "--set", "barrier=2", "--option", "n=3"], "unknown option"),
        (["brownian_bridge", "--set", "barrier=2", "--n", "many"], "n must be a number"),
        (["brownian_bridge", "--set", "barrier=2", "--out", "no/such.nc"], "cannot write"),
        (["exits.py:model"], "SystemExit"),
        (["absent.py:model"], "no model file"),
        (["my modèl.py"], "name the model"),
        (["my modèl.py:wakl"], "did you mean 'walk'"),
        (["my modèl.py:STEP"], "neither a model nor"),
        (["my modèl.py:ready", "--set", "top=1"], "no parameter 'top'"),
        (["my modèl.py:ready", "--method", "my modèl.py:faulty"], "line 22): IndexError"),
        (["my modèl.py:ready", "--method", "my modèl.py:walk"], "(my modèl.py, line"),
        (["my modèl.py:ready", "--method", "my modèl.py:STEP"], "must be a function of (run, n)"),
        (["my modèl.py:ready", "--method", "broken.py:method"], "line 2: ZeroDivisionError"),
        (["broken.py:model"], "line 2: ZeroDivisionError"),
    ],
)
def test_bad_input_exits_2(words, message, capsys, folder):
    assert main(["estimate", *words]) == 2
    printed = capsys.readouterr()
    assert message in printed.err and not printed.out


def test_progress_shows_on_a_terminal():
    termios, (reader, terminal) = pytest.importorskip("termios"), os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    words = "-m rarebench estimate brownian_bridge --set barrier=4 --replicates 1e6"
    with subprocess.Popen([sys.executable, *words.split()], stderr=terminal) as child:
        os.close(terminal)
        try:
            shown = b""
            while b"steps" not in shown:
                shown += os.read(reader, 1000)
        finally:
            child.kill()
            os.close(reader)
    assert b"%|" in shown


def test_help_imports_nothing_heavy():
    code = "import sys, rarebench.cli; print({'numpy', 'numba', 'xarray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_warm_estimate_imports_only_what_it_needs():
    slow = [f"scipy.{name}" for name in ("stats", "linalg", "sparse", "optimize", "integrate")]
    slow += ["matplotlib", "pandas", "xarray", "netCDF4", "numba.np.linalg"]
    code = (
        "import sys; from rarebench.cli import main; main(sys.argv[1:]); "
        f"print([name for name in {slow} if name in sys.modules])"
    )
    words = "estimate ornstein_uhlenbeck --set threshold=2 --method splitting --n 100 --seed 1"
    command = [sys.executable, "-c", code, *words.split()]
    cold, warm = (subprocess.check_output(command, text=True).splitlines() for _ in range(2))
    assert warm[:3] == cold[:3]
    assert warm[-1] == "[]"


def test_a_kept_exact_answer_is_that_of_the_same_parameters(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    for threshold in (5, 6, 5, 6):
        model = rb.models.gaussian_walk(threshold)
        kept = log_exact(model, "gaussian_walk", {"threshold": threshold})
        assert kept == log_exact(model, "mine.py:model", {}) == rb.theory.log_probability(model)

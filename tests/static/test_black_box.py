"""Budgets, faults, the store and external programs."""

import contextlib
import sqlite3
import subprocess
import sys
import time
from signal import SIGINT, SIGKILL

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from static_support import METHODS, Logged, static, tail
from support import assert_unbiased, seeded

import rarebench as rb

pytestmark = pytest.mark.filterwarnings("ignore:no point reached")


def scalar(score, **changes):
    return static(score=score, vectorized=False, **changes)


def script(folder, text, timeout=None):
    """A program in which $a and $b are the inputs."""
    (folder / "solver.sh").write_text(f"cd '{folder}'\nread a b\n{text}\n")
    return rb.Program(["sh", folder / "solver.sh"], timeout=timeout)


def until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("waited for a minute")


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def has_ended(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    return True


@seeded
@given(st.sampled_from(METHODS), st.integers(1, 300), st.integers(1, 1500), st.booleans())
def test_the_budget_is_hard_and_no_point_is_called_twice(method, n, budget, is_discrete):
    score = Logged(lambda x: x.sum(axis=1))
    model = static([stats.poisson(1) if is_discrete else stats.norm(1)] * 2, score, 8)
    runs = rb.estimate(model, method, n=n, max_calls=budget, seed=n)
    assert len(set(score.points)) == len(score.points) == runs["cost"].item() <= budget


def test_a_budget_that_runs_out_leaves_a_bound():
    runs = rb.estimate(static(threshold=30), max_calls=1000, seed=1)
    assert rb.summarize(runs)["status"] == runs["status"] == "out_of_calls"
    assert runs["estimate"] == 0 and tail(30) < runs["ci_high"] < 1e-4


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (scalar(lambda x: np.nan if x[0] > 2 else 0), r"at x = \[[23]\..*\], the score is NaN"),
        (static(score=lambda x: np.where(x[:, 0] > 2, np.nan, 0)), r"at x = \[[23]\..*NaN"),
        (scalar(lambda x: 1 // int(x[0] < 2)), r"at x = \[[23]\..*ZeroDivisionError.*on_error"),
        (scalar(lambda x: x), "one real number"),
        (scalar(lambda x: None), "one real number"),
        (scalar(lambda x: "1"), "one real number"),
        (static(score=lambda x: x[0]), "a real number per row"),
        (static(score=lambda x: x[:, 5]), "IndexError.*a point per row"),
    ],
)
def test_a_score_without_a_value_is_an_error(model, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rb.estimate(model, n=1000, seed=1)


@pytest.mark.parametrize(
    ("on_error", "exact"),
    [("safe", tail(3) * (1 - tail(3))), ("failed", 1 - (1 - tail(3)) ** 2)],
)
def test_points_without_a_value_count_as_the_user_says(on_error, exact):
    model = static(score=lambda x: np.where(x[:, 1] > 3, np.nan, x[:, 0]), on_error=on_error)
    runs = rb.estimate(model, replicates=30, seed=1)
    assert_unbiased(runs, exact, precision=0.03)
    assert (runs["errors"] > 0).all()


def test_a_score_may_change_its_argument():
    def spoiling(x):
        value, x[:] = x[0], 0
        return value

    assert rb.minimize(spoiling, [(1, 2)], max_calls=50, seed=1)["x"] >= 1


@pytest.mark.parametrize("method", METHODS)
def test_a_store_repeats_a_run_without_a_call_or_a_seed(method, tmp_path):
    score = Logged(lambda x: x[0])
    model, settings = scalar(score, threshold=2), {"max_calls": 600, "store": tmp_path / "s.db"}
    first = rb.estimate(model, method, replicates=2, **settings)
    calls = len(score.points)
    again = rb.estimate(model, method, replicates=2, **settings)
    assert len(score.points) == calls == first["cost"].sum() == again["reused"].sum()
    assert again[["estimate", "cost"]].equals(first[["estimate", "cost"]])
    again.to_netcdf(tmp_path / "runs.nc")


def test_an_error_keeps_what_was_finished(tmp_path):
    score = Logged(lambda x: np.nan if x[0] > 2 else x[0])
    with pytest.raises(ValueError, match="NaN"):
        rb.estimate(scalar(score), n=300, seed=1, store=tmp_path / "s.db")
    finished = len(score.points)
    runs = rb.estimate(scalar(score, on_error="safe"), n=300, store=tmp_path / "s.db")
    assert runs["reused"] == finished > 1
    assert len(set(score.points)) == len(score.points)


class Beam:
    def __init__(self, load):
        self.settings = {"load": load, "calls": 0}

    def score(self, x):
        self.settings["calls"] += 1
        return x[0] * self.settings["load"]


def with_global(value):
    names = {"LOAD": np.array([value])}
    exec("def helper(x): return LOAD[0] * x[0]\ndef score(x): return helper(x)", names)
    return names["score"]


@pytest.mark.parametrize(
    "make",
    [
        lambda k: lambda x: k * x[0],
        lambda k: eval(f"lambda x: {k} * x[0]"),
        lambda k: lambda x, load=k: load * x[0],
        lambda k: Beam(k).score,
        with_global,
    ],
    ids=["closure", "code", "default", "attribute", "global"],
)
def test_another_score_cannot_use_a_store(make, tmp_path):
    def reused(k, **options):
        runs = rb.estimate(scalar(make(k)), "crude", n=20, store=tmp_path / "s.db", **options)
        return runs["reused"].item()

    assert (reused(1), reused(1)) == (0, 20)
    with pytest.raises(ValueError, match=r"another score .*trust_store"):
        reused(2, seed=5)
    assert reused(2, trust_store=True) == 20


def test_an_edited_program_cannot_use_a_store(tmp_path):
    settings = {"n": 3, "store": tmp_path / "s.db"}
    rb.estimate(scalar(script(tmp_path, "echo $a")), "crude", **settings)
    with pytest.raises(ValueError, match=r"the file .*solver\.sh"):
        rb.estimate(scalar(script(tmp_path, "echo $b")), "crude", **settings)


def test_other_files_are_not_taken_for_a_store(tmp_path):
    (tmp_path / "notes").write_text("my thesis " * 100)
    with contextlib.closing(sqlite3.connect(tmp_path / "other")) as database:
        database.execute("CREATE TABLE customers (name)")
    for path in tmp_path / "notes", tmp_path / "other":
        before = path.read_bytes()
        with pytest.raises(ValueError, match="cannot use"):
            rb.estimate(static(), store=path)
        assert path.read_bytes() == before
    with pytest.raises(ValueError, match="folder that exists"):
        rb.estimate(static(), store=tmp_path / "none" / "s.db")


def test_a_program_gets_exact_inputs_whatever_the_threads(tmp_path):
    program = scalar(script(tmp_path, "echo solving; echo $a"), threshold=2)
    runs = [rb.estimate(program, n=40, seed=1, threads=threads) for threads in (1, 3)]
    expected = rb.estimate(static(threshold=2), n=40, seed=1)
    assert all(run["tail_score"].equals(expected["tail_score"]) for run in runs)


def test_calls_run_side_by_side(tmp_path):
    text = 'echo >> here; while [ "$(wc -l < here)" -lt 3 ]; do sleep 0.01; done; echo 5'
    model = scalar(script(tmp_path, text, timeout=60))
    assert rb.estimate(model, "crude", n=3, threads=3)["estimate"] == 1


def test_no_shell_reads_the_command(tmp_path):
    word = f"1; touch {tmp_path}/made"
    with pytest.raises(ValueError, match="not a number"):
        rb.Program(["echo", word])([0])
    assert not (tmp_path / "made").exists()
    with pytest.raises(ValueError, match="no shell splits"):
        rb.Program("echo 1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("echo 1; echo diverged >&2; exit 3", "exited with status 3, saying 'diverged'"),
        ("kill -9 $$", "killed by signal 9"),
        ("echo done", "'done', which is not a number"),
        ("echo nan", "NaN"),
    ],
)
def test_a_program_that_fails(text, message, tmp_path):
    program = script(tmp_path, text)
    with pytest.raises(ValueError, match=rf"at x = \[.*{message}"):
        rb.estimate(scalar(program), n=5)
    with pytest.warns(RuntimeWarning, match=f"no point had a score.*{message}"):
        assert rb.estimate(scalar(program, on_error="failed"), "crude", n=5)["estimate"] == 1


def test_a_program_that_cannot_start_is_no_fault_of_the_point(tmp_path):
    (path := tmp_path / "solver").write_text("#!/no/such/interpreter\n")
    path.chmod(0o755)
    with pytest.raises(ValueError, match="cannot start"):
        rb.estimate(scalar(rb.Program([str(path)]), on_error="safe"), "crude", n=5)


def test_a_masked_score_has_no_value():
    with pytest.raises(ValueError, match="NaN"):
        rb.estimate(static(score=lambda x: np.ma.log(x[:, 0])), "crude", n=100, seed=1)


def test_a_time_out_kills_the_programs_children(tmp_path):
    program = script(tmp_path, "sleep 600 & echo $! >> pids; wait", timeout=1)
    with pytest.raises(ValueError, match=r"at x = \[.*timed out after 1 s"):
        rb.estimate(scalar(program), n=1)
    until(lambda: has_ended(lines(tmp_path / "pids")[0]))


USER = """
import signal, rarebench as rb, scipy.stats
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
solver = rb.Program(["sh", "solver.sh"])
model = rb.Static(inputs=[scipy.stats.norm()] * 2, score=solver, threshold=2.5)
runs = rb.estimate(model, n=60, threads=2, store="calls.db")
print(runs.attrs["seed"], runs.estimate.item(), runs.cost.item())
"""


@pytest.mark.parametrize("how", [SIGKILL, SIGINT], ids=["killed", "interrupted"])
def test_a_run_that_is_stopped_halfway_resumes(how, tmp_path):
    # After 30 calls, both workers hang until the run is stopped.
    hang = '[ -e hang ] && [ "$(wc -l < log)" -ge 30 ] && { echo $$ >> pids; sleep 600; }'
    script(tmp_path, f"{hang}\necho $a $b >> log\necho $a")
    for name in "hang", "log":
        (tmp_path / name).touch()
    start = [sys.executable, "-c", USER]
    with subprocess.Popen(start, cwd=tmp_path, stderr=subprocess.DEVNULL) as first:
        try:
            until(lambda: len(lines(tmp_path / "pids")) == 2)
            first.send_signal(how)
            first.wait(60)
        finally:
            first.kill()
    until(lambda: all(map(has_ended, lines(tmp_path / "pids"))))
    (tmp_path / "hang").unlink()

    seed, estimate, cost = subprocess.check_output(start, cwd=tmp_path, text=True).split()
    unbroken = rb.estimate(static(threshold=2.5), n=60, seed=int(seed))
    assert float(estimate) == unbroken["estimate"]
    calls = lines(tmp_path / "log")
    assert len(set(calls)) == len(calls) == int(cost) == unbroken["cost"]

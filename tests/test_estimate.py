import math
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import chain, diffusion, ornstein_uhlenbeck, tandem_queue

import rarebench as rb
from rarebench.estimation import run_replicates
from rarebench.methods import METHODS
from rarebench.methods.outcome import Interval, Outcome

MODELS = {
    "exact": rb.models.brownian_bridge(2),
    "continuous": diffusion(start=(stats.norm(0, 0.1),), dt=0.05),
    "chain": tandem_queue(6),
}
PULL = 1.0


def numbers(runs):
    return runs.drop_vars("seconds").dropna("stage", how="all").drop_attrs()


@pytest.mark.parametrize("name", MODELS)
def test_same_bits_for_any_threads_replicates_or_jobs(name):
    def run(**settings):
        return numbers(rb.estimate(MODELS[name], "i2s", n=9001, seed=7, **settings))

    reference = run(replicates=3, threads=1)
    assert len(set(reference["estimate"].values)) == 3
    for threads in (2, 5):
        xr.testing.assert_identical(run(replicates=3, threads=threads), reference)
    xr.testing.assert_identical(run(threads=3), reference.isel(replicate=[0]).dropna("stage"))
    job = run_replicates(MODELS[name], "i2s", {}, n=9001, replicates=range(2, 3), seed=7, threads=1)
    xr.testing.assert_identical(numbers(job), reference.isel(replicate=[2]).dropna("stage"))


def test_a_drawn_seed_is_recorded():
    first, second = (rb.estimate(MODELS["exact"], "splitting", n=500) for _ in range(2))
    assert first.attrs["seed"] != second.attrs["seed"]
    again = rb.estimate(MODELS["exact"], "splitting", n=500, seed=first.attrs["seed"])
    xr.testing.assert_identical(numbers(again), numbers(first))


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "crude"},
        {"seed": 2**100},
        {"method": "splitting", "levels": (1, 2.0), "entrances": True},
        {"method": "i2s", "importance": lambda x, t: x[0], "potential": lambda k, x, t: 2 - t},
    ],
)
def test_results_survive_netcdf(settings, tmp_path):
    runs = rb.estimate(diffusion(threshold=2), **{"n": 1e3, "replicates": 2, "seed": 1} | settings)
    for dataset in (runs, rb.summarize(runs)):
        dataset.to_netcdf(tmp_path / "runs.nc")
        xr.testing.assert_identical(xr.load_dataset(tmp_path / "runs.nc"), dataset)


def test_a_changed_constant_is_seen(monkeypatch):
    def run(model):
        return rb.estimate(model, "crude", seed=1)["estimate"].item()

    gains = [1]
    model = diffusion(drift=lambda x, t: (PULL * gains[0],), threshold=2)
    before = run(model)
    monkeypatch.setitem(globals(), "PULL", 2.0)
    assert run(model) == run(diffusion(drift=lambda x, t: (2,), threshold=2)) != before
    gains[0] = 0.5
    assert run(model) == before


@pytest.mark.parametrize("method", ["auto", "crude", "splitting", "i2s"])
def test_a_start_inside_the_rare_set_gives_one(method):
    for model in (diffusion(start=(3,)), rb.models.brownian_bridge(-1), chain(start=(9,))):
        runs = rb.estimate(model, method, n=100, seed=1)
        assert (runs["estimate"], runs["status"], runs["cost"]) == (1, "ok", 0)
    runs = rb.estimate(diffusion(start=(3,), monitor="final"), method, seed=1)
    assert abs(runs["estimate"] - 0.5) < 4 * 0.005


@pytest.mark.parametrize(("method", "options"), [("crude", {}), ("i2s", {"levels": [0.1, 5]})])
def test_extinction(method, options):
    with pytest.warns(RuntimeWarning, match="no path reached the threshold"):
        runs = rb.estimate(ornstein_uhlenbeck(5), method, n=100, replicates=3, seed=1, **options)
    assert (runs["status"] == "extinct").all() and (runs["log_estimate"] == -math.inf).all()
    summary = rb.summarize(runs)
    assert (summary["mean"], summary["ci_low"], summary["status"]) == (0, 0, "extinct")
    assert not summary["ci_high"] <= 0


def test_a_run_that_rests_on_few_paths_says_so():
    runs = rb.estimate(rb.models.brownian_bridge(4), "splitting", n=200, replicates=3, seed=1)
    assert set(runs["status"].values) <= {"few_ancestors", "extinct"}
    assert rb.summarize(runs)["status"] == "few_runs"


def test_a_run_that_favours_early_paths_too_much_says_so():
    runs = rb.estimate(rb.models.brownian_bridge(3), "i2s", alpha=0.5, replicates=30, seed=1)
    assert set(runs["status"].values) - {"islands_disagree"} == {"few_ancestors", "uneven_weights"}


def test_doubtful_runs_that_differ_widely_make_no_sound_mean():
    runs = rb.estimate(rb.models.brownian_bridge(4), "splitting", n=400, replicates=60, seed=1)
    summary = rb.summarize(runs)
    assert summary["rstd"] > 1 and summary["status"] == "few_runs"


@pytest.mark.parametrize("size", [2, 5, 30])
def test_the_summarys_interval_covers(size):
    groups = 100
    model = rb.models.brownian_bridge(1.2)
    runs = rb.estimate(model, "splitting", n=200, replicates=size * groups, seed=1, levels="equal")
    summaries = [rb.summarize(runs.isel(replicate=slice(i, None, groups))) for i in range(groups)]
    covered = [s["ci_low"] <= math.exp(-2 * 1.2**2) <= s["ci_high"] for s in summaries]
    assert np.mean(covered) > 0.95 - 4 * math.sqrt(0.95 * 0.05 / groups)


def test_summary_of_one_run_is_that_run():
    runs = rb.estimate(MODELS["exact"], "splitting", seed=1)
    summary = rb.summarize(runs)
    for name in ("ci_low", "ci_high", "log_ci_low", "log_ci_high"):
        assert summary[name].item() == pytest.approx(runs[name].item())
    assert summary["status"] == "ok" and np.isnan(summary["rstd"])


LONG_RUN = """
import threading, rarebench as rb, support
model = support.diffusion(drift=lambda x, t: (-x[0],), horizon=1e12, threshold=100)
rb.estimate(support.diffusion(), n=100)
threading.Timer(0.5, print, ["running"], {"flush": True}).start()
rb.estimate(model, "crude", n=5000, replicates=%d, threads=2)
"""


@pytest.mark.parametrize("replicates", [1, 50])
def test_ctrl_c_stops_a_run_that_would_take_years(replicates):
    command = [sys.executable, "-c", LONG_RUN % replicates]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        command,
        cwd=Path(__file__).parent,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **pipes,
    ) as child:
        try:
            assert child.stdout.readline() == "running\n"
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


@pytest.mark.parametrize("status", ["uneven_weights", "missed_ways"])
def test_runs_that_agree_do_not_answer_a_doubt_that_they_share(status):
    runs = rb.estimate(rb.models.brownian_bridge(1), "crude", n=1000, replicates=40, seed=1)
    assert rb.summarize(runs)["status"] == "ok"
    assert rb.summarize(runs.assign(status=("replicate", [status] * 40)))["status"] == status


def test_cautions_are_given_once_and_modes_are_numbered(monkeypatch, tmp_path):
    def cautious(model, *, groups=None):
        records = {"mode_share": (("mode",), np.array([0.25, 0.75]))}
        return lambda run, n: Outcome(-1.0, Interval(-2, 0, "ok"), records, cautions=("a", "b"))

    monkeypatch.setitem(METHODS, "cautious", cautious)
    with pytest.warns(RuntimeWarning) as caught:
        runs = rb.estimate(chain(), "cautious", replicates=3, groups=[[0], [1, 2]])
    assert [str(warning.message) for warning in caught] == ["a", "b"]
    runs.to_netcdf(tmp_path / "runs.nc")
    stored = xr.load_dataset(tmp_path / "runs.nc")
    assert stored.attrs["groups"] == "[[0], [1, 2]]"
    assert list(stored.indexes["mode"]) == [0, 1]


def test_a_stated_answer_serves_as_theory():
    assert rb.theory.probability(chain(exact=1e-7)) == 1e-7
    assert rb.theory.log_probability(chain(exact=0)) == -math.inf
    assert rb.theory.relative_variance(chain(exact=0.01), "crude") == pytest.approx(99)
    paying = chain(exact=3.0, payoff=lambda x, t: x[0])
    steady = chain(exact=0.1, horizon=None, monitor="steady")
    for model, method in (paying, "crude"), (steady, "crude"), (chain(exact=0.1), "splitting"):
        with pytest.raises(ValueError, match="no variance theory"):
            rb.theory.relative_variance(model, method)

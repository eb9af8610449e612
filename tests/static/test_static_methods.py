"""The static methods against exact answers."""

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats
from static_support import METHODS, coverage, static, tail
from support import assert_unbiased

import rarebench as rb
from rarebench import models
from rarebench.cli import main

EXACT = {
    "linear": 2.866516e-7,
    "rp22": 4.207306e-3,
    "four_branches": 2.222795e-3,
    "rp28": 1.453295e-7,
    "rp54": 9.906031e-4,
    "rp63": 3.769436e-4,
    "rp111": 8.035086e-7,
    "stairs": 3.167124e-5,
    "plateau": 3.167124e-5,
}
SAMPLERS = ["cross_entropy", "importance_sampling"]


def run(model, method="subset", **settings):
    return rb.estimate(model, method, **{"seed": 1, "threads": 1} | settings)


@pytest.mark.parametrize("name", EXACT)
def test_subset_and_theory_on_the_catalogue(name):
    model = getattr(models, name)()
    assert rb.theory.probability(model) == pytest.approx(EXACT[name], rel=1e-6, abs=0)
    runs = run(model, replicates=12 if name == "rp63" else 40)
    assert_unbiased(runs, EXACT[name], precision=0.035)
    assert (runs["status"] == "ok").all()


def test_subset_is_efficient_and_its_intervals_cover():
    runs = run(models.linear(), n=4000, replicates=300)
    assert_unbiased(runs, EXACT["linear"], precision=0.015)
    assert np.var(runs["estimate"] / EXACT["linear"]) * runs["cost"].mean() < 1600
    assert 0.91 < coverage(runs, EXACT["linear"]) < 0.99


def test_ties_bring_no_bias_at_a_small_n():
    assert_unbiased(run(models.stairs(), n=1000, replicates=600), tail(4), precision=0.015)


@pytest.mark.parametrize(
    "options",
    [
        {"n": 1000, "levels": [-2, -1, 0]},
        {"n": 1000, "success": 0.5},
        {"n": 30, "success": "last_particle", "moves": 4},
        {"max_calls": 2000},
    ],
    ids=str,
)
def test_the_options_of_subset(options):
    runs = run(models.linear(3, beta=3), replicates=60, **options)
    assert_unbiased(runs, tail(3), precision=0.08)


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (static(1, lambda x: x[:, 0] > 4.5, 1), tail(4.5)),
        (static([stats.poisson(2)] * 3, lambda x: x.sum(1), 25), stats.poisson.sf(24, 6)),
        (static(3, lambda x: -abs(x[:, 0] - 1), -1e-5), 2e-5 * stats.norm.pdf(1)),
        (static([stats.gamma(2)], threshold=45), stats.gamma.sf(45, 2)),
    ],
    ids=["indicator", "discrete", "thin", "nine sigma"],
)
@pytest.mark.parametrize("method", METHODS[1:])
def test_awkward_problems(model, exact, method):
    count, precision = (30, 0.12) if method == "subset" else (8, 0.02)
    assert_unbiased(run(model, method, n=4000, replicates=count), exact, precision)


@pytest.mark.parametrize("method", SAMPLERS)
@pytest.mark.parametrize("name", ["linear", "four_branches", "rp111", "stairs"])
def test_mixtures_keep_every_region(method, name):
    runs = run(getattr(models, name)(), method, replicates=20)
    assert_unbiased(runs, EXACT[name], precision=0.01)
    assert (runs["status"] == "ok").sum() >= 18


@pytest.mark.parametrize("method", SAMPLERS)
def test_mixtures_find_a_region_that_the_score_hides_at_first(method):
    model = static(2, lambda x: np.maximum(x[:, 0] - 4.5, 4 * (x[:, 1] - 4.2)), 0)
    assert_unbiased(run(model, method, replicates=10), tail(4.5) + tail(4.2), precision=0.01)


def test_cross_entropy_in_a_hundred_dimensions():
    runs = run(models.linear(100), "cross_entropy")
    assert runs["estimate"].item() == pytest.approx(EXACT["linear"], rel=0.06)
    assert runs["status"].item() == "ok"


def test_a_given_shift():
    model = static(2, lambda x: abs(x[:, 0]), 5)
    runs = run(model, "importance_sampling", n=2000, replicates=200, shift=[[5, 0], [-5, 0]])
    assert_unbiased(runs, 2 * tail(5), precision=0.005)
    assert 0.9 < coverage(runs, 2 * tail(5)) < 0.99
    assert (runs["cost"] == 2000).all()


def test_runs_that_are_not_to_be_trusted_say_so():
    assert run(models.linear(), n=200)["status"] == "few_ancestors"
    flat = run(static(20, lambda x: x[:, 0] > 4.5, 1), replicates=4)  # scouts may find the way
    assert {"plateau"} <= set(flat["status"].values) <= {"plateau", "missed_ways"}
    assert run(static(2, threshold=5), "importance_sampling", shift=[5, 4])["status"] == "few_hits"
    twenty_regions = static(10, lambda x: abs(x).max(1), 5)
    runs = run(twenty_regions, "importance_sampling", replicates=10)
    assert (runs["status"] != "ok").sum() >= 7


def test_crude():
    runs = run(models.rp22(), "crude", n=200_000, replicates=20)
    assert_unbiased(runs, EXACT["rp22"], precision=0.012)


@pytest.mark.parametrize("method", METHODS)
def test_certain_and_impossible_events(method):
    assert run(static(threshold=-50), method, n=500)["estimate"].item() == pytest.approx(1)
    for model in models.never_fails(), static(score=lambda x: 0 * x[:, 0]):
        with pytest.warns(RuntimeWarning, match="no point reached"):
            runs = run(model, method, n=1000)
        assert (runs["estimate"], runs["status"]) == (0, "extinct")
        assert runs["cost"] < 30_000
    assert rb.theory.probability(models.never_fails()) == 0


def test_the_tail_lies_in_its_bands():
    runs = run(static(threshold=5), replicates=40)
    exact, known = tail(runs["tail_score"]), runs["tail_score"].notnull()
    inside = (runs["tail_ci_low"] <= exact) & (exact <= runs["tail_ci_high"])
    assert 0.9 < inside.sum() / known.sum() < 0.99
    at_threshold = runs["tail_probability"].where(runs["tail_score"] == 5).max("point")
    np.testing.assert_allclose(at_threshold, runs["estimate"])
    assert not (runs["tail_probability"].diff("point") > 0).any()


@pytest.mark.parametrize("method", METHODS)
def test_failures_follow_the_conditional_law_in_the_users_units(method):
    threshold = 16 if method == "crude" else 40
    model = static([stats.expon(10, 2), stats.norm(7)], threshold=threshold)
    x = run(model, method, n=4000, replicates=10)["failure"].values.reshape(-1, 2)
    assert np.nanmin(x[:, 0]) >= threshold
    np.testing.assert_allclose(np.nanmean(x, axis=0), [threshold + 2, 7], atol=0.2)


@pytest.mark.parametrize("method", METHODS)
def test_a_replicate_depends_on_its_seed_and_index_alone(method, tmp_path):
    few = run(models.rp22(), method, n=2000, replicates=2)
    more = run(models.rp22(), method, n=2000, replicates=3, threads=2)
    names = ["estimate", "ci_high", "cost", "status"]
    xr.testing.assert_equal(few[names], more[names].isel(replicate=[0, 1]))
    more.to_netcdf(tmp_path / "runs.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "runs.nc")["failure"], more["failure"])


def test_a_scalar_score_gives_what_a_vectorised_one_does():
    scalar = static(score=lambda x: x[0], vectorized=False)
    assert run(scalar, "auto", n=500)["estimate"] == run(static(), n=500)["estimate"]


def test_quantiles():
    runs = rb.quantile(models.linear(beta=0), 1e-9, replicates=10, seed=1)
    assert runs["quantile"].mean() == pytest.approx(-special.ndtri(1e-9), abs=0.03)
    for probability in 0.9, 1e-4:
        runs = rb.quantile(static(), probability, n=2000, replicates=200, seed=1, threads=1)
        assert 0.9 < coverage(runs, -special.ndtri(probability)) < 0.99


def test_the_quantile_of_tied_scores():
    model = static([stats.poisson(3)], threshold=0)
    runs = rb.quantile(model, 1.5e-6, replicates=3, seed=1)  # P(X >= 14) = 3.4e-6; of 15, 6.7e-7
    assert (runs["quantile"] == 14).all()


def test_a_quantile_beyond_the_budget_is_not_made_up():
    with pytest.warns(RuntimeWarning, match="stopped short"):
        runs = rb.quantile(static(), 1e-40, max_calls=200, seed=1)
    assert np.isnan(runs["quantile"]) and runs["status"] == "out_of_calls"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run(static(), "splitting"), "has none. Choose from auto, crude, imp.*, subset"),
        (lambda: run(models.gaussian_walk(5)), "for static models.*Choose from auto, crude, split"),
        (lambda: run(models.gaussian_walk(5), "crude", max_calls=9), "it is for static models"),
        (lambda: run(static(), "crude", control_mean=0), "unknown option of crude"),
        (lambda: run(static(), levels=[1, 2]), "end at the threshold"),
        (lambda: run(static(), levels=[2, 1, 3]), "must increase"),
        (lambda: run(static(), success=1), "between 0 and 1"),
        (lambda: run(static(), max_calls=0), "max_calls"),
        (lambda: run(static(), "importance_sampling", shift=[1]), "2 finite numbers"),
        (lambda: rb.quantile(static(), 0), "between 0 and 1"),
        (lambda: rb.quantile(models.gaussian_walk(5), 0.1), "takes a Static"),
        (lambda: rb.simulate(static()), "no paths"),
        (lambda: rb.trajectories(static()), "no paths"),
        (lambda: rb.plot.tail(run(static(), "cross_entropy", n=500)), '"subset" or "crude"'),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_the_figures_show_the_run(tmp_path):
    model = static(6, lambda x: x[:, 5])
    runs = run(model, n=1000)
    figure = rb.plot.tail(runs)
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), runs["tail_probability"][0])
    figure.savefig(tmp_path / "tail.png", dpi=30)
    assert "x[5]" in [axes.get_xlabel() for axes in rb.plot.failures(runs, model).axes]
    assert len(rb.plot.failures(runs, inputs=[1, 2]).axes) == 3


def test_the_command_line(tmp_path, capsys):
    (tmp_path / "m.py").write_text(
        "import rarebench as rb, scipy.stats\n"
        "m = rb.Static(inputs=[scipy.stats.norm()], score=lambda x: x[0], threshold=3)"
    )
    assert main(["estimate", f"{tmp_path}/m.py:m", "--option", "max_calls=900", "--seed", "1"]) == 0
    assert "calls in" in capsys.readouterr().out
    assert main(["list"]) == 0
    assert {"rp111", "subset", "shift=None"} <= set(capsys.readouterr().out.split())


def test_subset_owns_up_to_a_region_that_the_score_hides():
    model = static(6, lambda x: np.maximum(x[:, 0] - 4.5, 100 * (x[:, 1] - 4.2)), threshold=0.0)
    runs = rb.estimate(model, "subset", replicates=20, seed=1)
    assert (runs["status"] != "ok").all()
    assert rb.summarize(runs)["status"] == "missed_ways"
    # 0.75 is four standard errors under a coverage of 95%.
    assert coverage(runs, tail(4.5) + tail(4.2)) >= 0.75


def test_scouts_may_leave_the_domain_of_the_score():
    model = static(2, lambda x: np.where(x[:, 1] > -6, x[:, 0], np.nan), threshold=6.0)
    assert rb.estimate(model, "subset", seed=1)["status"] == "ok"

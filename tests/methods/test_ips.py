"""IPS against the variances of Chraibi, Dutfoy, Galtier and Garnier (2018), and its payoffs."""

import dataclasses
import math

import pytest
from scipy import stats
from support import assert_unbiased, chain, diffusion, gamblers_ruin

import rarebench as rb

WALK, P = rb.models.gaussian_walk(15), 1.050718e-6


def assert_variance(runs, exact, expected):
    squares = runs.attrs["n"] * (runs["estimate"].values / exact - 1) ** 2
    error = squares.std() / math.sqrt(len(squares))
    assert error < 0.1 * expected
    assert abs(squares.mean() - expected) < 4 * error


@pytest.mark.parametrize(
    ("options", "variance"),
    [
        ({"log_potential": "exponential", "tilt": 1.1}, 2.4249e-10),
        ({"log_potential": "chernoff"}, 1.3419e-10),
        ({"log_potential": "optimal"}, 1.2756e-10),
    ],
)
def test_the_papers_potentials(options, variance):
    runs = rb.estimate(WALK, "ips", n=4000, replicates=600, seed=1, threads=1, **options)
    assert_unbiased(runs, P, precision=0.012)
    assert_variance(runs, P, variance / P**2)


def test_a_users_potential_is_the_named_one():
    users = rb.estimate(WALK, "ips", n=500, seed=1, log_potential=lambda x, t: 1.1 * x[0])
    named = rb.estimate(WALK, "ips", n=500, seed=1, log_potential="exponential", tilt=1.1)
    assert users["log_estimate"].item() == pytest.approx(named["log_estimate"].item(), abs=1e-9)


def test_optimal_potentials_at_the_bridges_levels():
    options = {"levels": "equal", "log_potential": "optimal", "threads": 1}
    runs = rb.estimate(
        rb.models.brownian_bridge(4), "ips", n=1500, replicates=400, seed=1, **options
    )
    assert_unbiased(runs, math.exp(-32), precision=0.012)
    assert_variance(runs, math.exp(-32), 52.471)


def test_a_users_potential_at_levels_that_one_step_can_leap():
    options = {"levels": [0.5, 1, 1.5, 2, 2.5, 3], "log_potential": lambda x, t: x[0] - 2 * t}
    runs = rb.estimate(diffusion(dt=0.25), "ips", n=6000, replicates=60, seed=1, **options)
    assert_unbiased(runs, 2 * stats.norm.sf(3), precision=0.015)


@pytest.mark.parametrize(
    "options",
    [
        {"log_potential": lambda x, t: -1e30 if t < 3 else 0.25 * x[0]},
        {"log_potential": lambda x, t: -1e30, "levels": [1, 3, 5]},
    ],
)
def test_a_vast_constant_in_the_potential_changes_nothing(options):
    walk = rb.models.gaussian_walk(5, 20)
    runs = rb.estimate(walk, "ips", n=2000, replicates=30, seed=1, **options)
    assert_unbiased(runs, stats.norm.sf(5 / math.sqrt(20)), precision=0.02)


def test_the_learned_potential_does_not_depend_on_the_scale_of_the_score():
    model = chain(monitor="final", score=lambda x, t: math.exp(3 * x[0]), threshold=math.exp(39))
    runs = rb.estimate(model, "ips", n=4000, replicates=40, seed=1)
    assert_unbiased(runs, stats.norm.sf(13 / math.sqrt(10)), precision=0.04)


def test_a_steep_payoff_is_selected_for_at_every_step():
    model = chain(
        horizon=20, monitor="final", threshold=-math.inf, payoff=lambda x, t: math.exp(x[0])
    )
    assert_unbiased(rb.estimate(model, "ips", n=10_000, replicates=30, seed=1), math.exp(10), 0.04)


def test_selection_happens_at_the_given_times_alone():
    def log_potential(x, t):
        return 2 * x[0] if abs(t - 0.3) < 1e-9 or abs(t - 0.7) < 1e-9 else math.nan

    options = {"times": [0.3, 0.7], "log_potential": log_potential}
    runs = rb.estimate(diffusion(dt=0.1), "ips", n=10_000, replicates=50, seed=1, **options)
    assert_unbiased(runs, 2 * stats.norm.sf(3), precision=0.02)


@pytest.mark.parametrize("options", [{}, {"log_potential": "optimal"}, {"levels": "adaptive"}])
def test_the_papers_first_example(options):
    b = math.sqrt(math.log(1.2))
    model = rb.models.exponential_walk(40, b)
    runs = rb.estimate(model, "ips", n=4000, replicates=60, seed=1, **options)
    assert_unbiased(runs, math.exp(5 * b * b - 40 * b), precision=0.006)


@pytest.mark.parametrize("method", ["ips", "auto"])
def test_a_payoff_that_is_large_and_mostly_zero(method):
    model = chain(monitor="final", threshold=12, payoff=lambda x, t: 1e9 * (x[0] - 12))
    s, z = math.sqrt(10), 12 / math.sqrt(10)
    exact = 1e9 * s * (stats.norm.pdf(z) - z * stats.norm.sf(z))
    runs = rb.estimate(model, method, n=4000, replicates=50, seed=1)
    assert_unbiased(runs, exact, precision=0.04)
    summary = rb.summarize(runs)
    assert summary["ci_high"] > summary["mean"] > 1


def test_a_payoff_that_is_no_guide_until_the_end():
    model = chain(
        step=lambda x, t, z, u: (z[0],),
        monitor="final",
        threshold=-math.inf,
        payoff=lambda x, t: math.exp((8 if t < 10 else 1) * x[0]),
    )
    assert_unbiased(rb.estimate(model, "ips", n=2000, replicates=40, seed=1), math.exp(0.5), 0.02)


def test_a_payoff_at_the_hitting_time():
    model = dataclasses.replace(gamblers_ruin(0.3, 12)[0], payoff=lambda x, t: 0.9**t)
    roots = [(1 + sign * math.sqrt(1 - 4 * 0.21 * 0.81)) / (2 * 0.27) for sign in (1, -1)]
    exact = (roots[0] - roots[1]) / (roots[0] ** 12 - roots[1] ** 12)
    assert_unbiased(rb.estimate(model, "ips", n=2000, replicates=40, seed=1), exact, 0.03)


def test_a_negative_payoff_is_refused():
    model = chain(monitor="final", threshold=-math.inf, payoff=lambda x, t: x[0])
    with pytest.raises(ValueError, match=r"payoff\(\(-.*not negative"):
        rb.estimate(model, "ips", n=100, seed=1)


def test_other_methods_refuse_a_payoff_and_name_those_that_suit():
    with pytest.raises(ValueError, match=r"has a payoff\. Choose from .*ips"):
        rb.estimate(rb.models.exponential_walk(40, 0.3), "ams")

"""Every estimator against an exact answer."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import (
    assert_unbiased,
    chain,
    diffusion,
    gamblers_ruin,
    ornstein_uhlenbeck,
    tandem_queue,
)

import rarebench as rb

bridge = rb.models.brownian_bridge
SCHEMES = ["multinomial", "systematic", "residual", "keep_survivors"]
# α is well above the default, so that a wrong weight would show.
METHODS = [("splitting", {}), ("i2s", {"alpha": 0.15})]
CASES = {
    "exact bridge": (bridge(2.8), math.exp(-2 * 2.8**2)),
    "Euler bridge": (bridge(2, "euler", monitor="discrete"), 2.931110e-4),
    "Ornstein–Uhlenbeck": (ornstein_uhlenbeck(4), 8.318954e-8),
    "tandem queue": (tandem_queue(10), 3.147278e-7),
}


@pytest.mark.parametrize("resampling", SCHEMES)
@pytest.mark.parametrize(("method", "options"), METHODS)
@pytest.mark.parametrize("case", CASES)
def test_unbiased(case, method, options, resampling):
    model, exact = CASES[case]
    runs = rb.estimate(
        model, method, n=2000, replicates=100, seed=1, resampling=resampling, **options
    )
    assert_unbiased(runs, exact, precision=0.035)


@pytest.mark.parametrize("resampling", SCHEMES)
def test_unbiased_with_so_few_particles_that_many_runs_die(resampling):
    options = {"levels": "equal", "alpha": 0.3, "resampling": resampling}
    runs = rb.estimate(bridge(1.2), "i2s", n=4, replicates=6000, seed=1, threads=1, **options)
    extinct = runs["status"] == "extinct"
    assert extinct.mean() > 0.1
    assert (runs["estimate"][extinct] == 0).all()
    assert_unbiased(runs, math.exp(-2 * 1.2**2), precision=0.025)
    assert rb.summarize(runs)["mean"] == pytest.approx(runs["estimate"].mean().item())


@pytest.mark.parametrize(("method", "options"), METHODS)
def test_variance_is_that_of_theorem_1(method, options):
    model, n, count = bridge(2), 1000, 1000
    runs = rb.estimate(model, method, n=n, replicates=count, seed=1, levels="equal", **options)
    squares = n * (runs["estimate"].values / math.exp(-8) - 1) ** 2
    expected = rb.theory.relative_variance(model, method, levels="equal", **options)
    assert abs(squares.mean() - expected) < 4 * squares.std() / math.sqrt(count)


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (bridge(1), math.exp(-2)),
        (diffusion(threshold=1.5), 2 * stats.norm.sf(1.5)),
        (rb.models.gaussian_walk(5), stats.norm.sf(5 / math.sqrt(10))),
        gamblers_ruin(0.4, 5),
    ],
)
def test_crude(model, exact):
    assert_unbiased(rb.estimate(model, "crude", n=20_000, replicates=50, seed=1), exact, 0.005)


def test_continuous_monitoring_of_the_bridge():
    runs = rb.estimate(bridge(2, "euler"), "i2s", n=10_000, replicates=100, seed=1, levels="equal")
    assert runs["estimate"].mean() == pytest.approx(math.exp(-8), rel=0.03)


def reflection(level):
    return 2 * stats.norm.sf(level)


def drifting(level, mu):
    return stats.norm.sf(level - mu) + math.exp(2 * mu * level) * stats.norm.sf(level + mu)


PLANE = {"drift": lambda x, t: (0, 0), "start": (0, 0), "score": lambda x, t: x[0] + x[1]}
# Euler steps are exact for all of these, so even ten of them must leave no bias.
BROWNIAN = {
    "plain": ({}, reflection(3)),
    "drift": ({"drift": lambda x, t: (-1,), "threshold": 2}, drifting(2, -1)),
    "moving barrier": ({"score": lambda x, t: x[0] - t, "threshold": 2}, drifting(2, -1)),
    "scaled score": ({"score": lambda x, t: -5 * x[0], "threshold": 15}, reflection(3)),
    "convex score": (
        {"score": lambda x, t: math.exp(5 * x[0]), "threshold": math.exp(15)},
        reflection(3),
    ),
    "concave score": (
        {"score": lambda x, t: -math.exp(-x[0]), "threshold": -math.exp(-3)},
        reflection(3),
    ),
    "curved and moving": (
        {"score": lambda x, t: math.exp(x[0] - t), "threshold": math.exp(2)},
        drifting(2, -1),
    ),
    "thin target": ({"score": lambda x, t: -abs(x[0] - 3.01), "threshold": -0.01}, reflection(3)),
    "two sides": ({"score": lambda x, t: abs(x[0])}, 2 * reflection(3)),
    "diagonal noise": ({**PLANE, "diffusion": lambda x, t: (0.6, 0.8)}, reflection(3)),
    "2 × 1 noise": ({**PLANE, "diffusion": lambda x, t: ((1.5,), (-0.5,))}, reflection(3)),
    "2 × 3 noise": (
        {**PLANE, "diffusion": lambda x, t: [[1, 0, 1], [0, 2, 1]], "threshold": 9},
        reflection(3),
    ),
    "100 dimensions": (
        {
            "drift": lambda x, t: (0,) * 100,
            "diffusion": lambda x, t: tuple(0.1 for _ in x),
            "start": np.zeros(100),
            "score": lambda x, t: sum(x),
        },
        reflection(3),
    ),
    "random start": (
        {"start": (stats.norm(0, 0.5),)},
        integrate.quad(lambda x: stats.norm.pdf(x, 0, 0.5) * min(1, reflection(3 - x)), -5, 5)[0],
    ),
    "cloud of starts": (
        {"start": [[-1], [0.5], [1]]},
        (reflection(4) + reflection(2.5) + reflection(2)) / 3,
    ),
    "final": ({"monitor": "final"}, stats.norm.sf(3)),
}


@pytest.mark.parametrize("case", BROWNIAN)
def test_brownian_motions_on_ten_steps(case):
    changes, exact = BROWNIAN[case]
    runs = rb.estimate(diffusion(dt=0.1, **changes), "i2s", n=5000, replicates=60, seed=1)
    assert_unbiased(runs, exact, precision=0.015)


def test_crossings_invent_no_score_above_a_ceiling():
    model = diffusion(score=lambda x, t: min(x[0], 1), threshold=1.001)
    with pytest.warns(RuntimeWarning):
        assert rb.estimate(model, "crude", seed=1)["estimate"] == 0


def test_many_levels_within_one_step():
    levels = np.linspace(-1, 3, 80)
    runs = rb.estimate(diffusion(dt=0.25), "i2s", n=5000, replicates=150, seed=1, levels=levels)
    assert_unbiased(runs, reflection(3), precision=0.025)


def test_a_start_that_is_sometimes_in_the_rare_set():
    model = chain(start=(stats.uniform(0, 1),), step=lambda x, t, z, u: (-1,), threshold=0.999)
    assert_unbiased(rb.estimate(model, "i2s", n=50_000, replicates=100, seed=1), 0.001, 0.025)


@pytest.mark.parametrize(
    ("importance", "levels"),
    [
        (lambda x, t: -((3 - x[0]) ** 2) / (1.1 - t), "adaptive"),
        (lambda x, t: -math.inf if x[0] < 0 else x[0] / 10, "adaptive"),
        (lambda x, t: x[0] - 2 * t, [0.5, 1, 1.5, 2, 3]),  # most hits stay under the last levels
        (lambda x, t: 100 * x[0], [100, 200]),
    ],
)
def test_an_importance_function_leaves_the_event_alone(importance, levels):
    options = {"importance": importance, "levels": levels}
    runs = rb.estimate(diffusion(dt=0.05), "splitting", n=5000, replicates=80, seed=1, **options)
    assert_unbiased(runs, reflection(3), precision=0.02)


def test_functions_need_no_value_where_it_is_not_used():
    model, exact = gamblers_ruin(0.3, 8)
    options = {"importance": lambda x, t: math.sqrt(x[0] - 0.5)}
    assert_unbiased(
        rb.estimate(model, "i2s", n=2000, replicates=60, seed=1, **options), exact, 0.015
    )
    model = diffusion(monitor="final", score=lambda x, t: x[0] / math.sqrt(t), threshold=1)
    assert_unbiased(rb.estimate(model, "splitting", replicates=30, seed=1), stats.norm.sf(1), 0.01)


def test_a_users_potential():
    gains = [0.5 + 0.01 * k for k in range(17)]
    options = {"levels": "equal", "potential": lambda k, x, t: math.exp(x[0] - gains[k] * t)}
    runs = rb.estimate(bridge(2), "i2s", n=2000, replicates=200, seed=1, **options)
    assert_unbiased(runs, math.exp(-8), precision=0.012)


def test_a_potential_can_restate_the_power_law():
    def run(**options):
        return rb.estimate(ornstein_uhlenbeck(2.5), "i2s", n=500, seed=1, **options)["estimate"]

    assert run(potential=lambda k, x, t: t**-0.2).item() == pytest.approx(run(alpha=0.2).item())


def test_the_threshold_is_tested_before_stop():
    model, exact = gamblers_ruin(0.3, 12)
    model = dataclasses.replace(model, stop=lambda x, t: not 0 < x[0] < 12)
    assert_unbiased(
        rb.estimate(model, "splitting", n=2000, replicates=100, seed=1), exact, precision=0.015
    )


def test_a_step_that_only_numba_can_compile():
    def step(x, t, z, u):
        arrivals, mass, below = 0, math.exp(-1), math.exp(-1)
        while u[0] > below and arrivals < 30:
            arrivals += 1
            mass /= arrivals
            below += mass
        return (x[0] + arrivals,)

    model = chain(step=step, normals=0, uniforms=1, threshold=20)
    runs = rb.estimate(model, "splitting", n=5000, replicates=200, seed=1)
    assert_unbiased(runs, stats.poisson.sf(19, 10), precision=0.015)


def test_logs_stay_right_below_the_smallest_float():
    model = chain(
        step=lambda x, t, z, u: (x[0] + 1 if u[0] < 0.25 else -1,),
        uniforms=1,
        horizon=None,
        stop=lambda x, t: x[0] < 0,
        threshold=600,
    )
    n = 20_000
    summary = rb.summarize(rb.estimate(model, "splitting", n=n, replicates=2, seed=1))
    assert summary["mean"] == 0
    assert abs(summary["log_mean"] - 600 * math.log(0.25)) < 4 * math.sqrt(600 * 3 / n / 2)
    assert summary["log_ci_low"] < summary["log_mean"] < summary["log_ci_high"]


@pytest.mark.parametrize("resampling", SCHEMES)
def test_intervals_cover(resampling):
    options = {"levels": "equal", "resampling": resampling}
    runs = rb.estimate(bridge(2), "i2s", n=2000, replicates=400, seed=1, **options)
    covered = (runs["ci_low"] <= math.exp(-8)) & (math.exp(-8) <= runs["ci_high"])
    assert covered.mean() > 0.95 - 4 * math.sqrt(0.95 * 0.05 / 400)
    assert (runs["status"] == "ok").mean() > 0.9
    half_widths = (runs["log_ci_high"] - runs["log_ci_low"]) / 2
    assert half_widths.median() < 1.5 * 1.96 * runs["log_estimate"].std()

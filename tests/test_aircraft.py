"""The aircraft models: their geometry, their errors, their score and their risks."""

import inspect
import math
import platform
import re
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support import assert_unbiased, seeded
from test_docs import run_examples

import rarebench as rb
from rarebench.engine.compiled import Compiled
from rarebench.models import crossing_routes, crossing_streams, hybrid_routes, parallel_routes

MODELS = [parallel_routes, crossing_routes, crossing_streams, hybrid_routes]


def least_distance(x):
    return min(math.dist(*pair) for pair in combinations(np.reshape(x, (-1, 2)), 2))


def assert_agree(one, other, precision):
    means = [runs["estimate"].values.mean() for runs in (one, other)]
    error = math.sqrt(sum(r["estimate"].var(ddof=1) / r.sizes["replicate"] for r in (one, other)))
    assert error < precision * means[0]
    assert abs(means[0] - means[1]) < 4 * error
    return means[0]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize("make", MODELS)
def test_a_step_is_made_of_vector_instructions(make):
    assembly = Compiled(make()).kernel.assembly()
    assert re.search(r"mulpd", assembly)
    assert not re.search(r"(mul|add|div|sqrt)sd|call", assembly)


@seeded
@given(st.floats(1, 179), st.floats(0, 20), st.integers(2, 5), st.integers(0, 10**6))
def test_the_event_is_the_conflict(angle, t, aircraft, seed):
    model = crossing_streams(aircraft=aircraft, angle=angle, separation=3)
    rng = np.random.default_rng(seed)
    for x in rng.normal(size=(30, 2 * aircraft)) * rng.uniform(1, 12, (30, 1)):
        assert (model.score(tuple(x), t) >= model.threshold) == (least_distance(x) <= 3)


@seeded
@given(st.floats(5, 175), st.floats(6, 30), st.floats(100, 900))
def test_the_plan_passes_at_the_miss_distance_at_half_the_horizon(angle, miss, speed):
    model = crossing_routes(miss, angle=angle, speed=speed, horizon=12)
    velocity = np.array(model.drift(model.start, 0))
    assert np.hypot(*velocity.reshape(2, 2).T) == approx(speed / 60)
    assert math.degrees(math.atan2(velocity[3], velocity[2])) == approx(angle)
    before, closest, after = (least_distance(model.start + t * velocity) for t in (5, 6, 7))
    assert closest == approx(miss)
    assert before == approx(after)


def test_the_errors_have_their_stated_law_even_with_long_steps():
    model = parallel_routes(50, along_track=0.3, cross_track=0.8, horizon=4, dt=1)
    ends = rb.simulate(model, 40_000, seed=1)["state"].values[:, -1]
    sds = np.array([0.3 * math.sqrt(4), 0.8 * math.sqrt(-math.expm1(-4))] * 2)
    assert ends.mean(axis=0) == approx([16, 0, 16, 50], abs=4 * 0.8 / 200)
    assert np.cov(ends.T) / np.outer(sds, sds) == approx(np.eye(4), abs=4 * math.sqrt(2) / 200)


def test_each_mode_degrades_its_own_aircraft():
    model = hybrid_routes()
    across = np.array([np.diag(model.diffusion(model.start, 0, mode))[1::2] for mode in range(4)])
    assert across / across[0] == approx(np.array([[1, 1], [4, 1], [1, 4], [4, 4]]))
    assert model.rates(model.start, 0, 1) == approx((0.1, 0, 0, 1e-4 / 60))


@pytest.mark.parametrize(("spacing", "about"), [(7.75, 1e-3), (9.25, 1e-8), (10.3, 1e-12)])
def test_parallel_routes_agree_with_the_quadrature(spacing, about):
    model = parallel_routes(spacing, horizon=8, dt=0.1, monitor="discrete")
    exact = rb.theory.probability(model)
    assert about / 3 < exact < 3 * about
    runs = rb.estimate(model, "splitting", n=8000, replicates=24, seed=1, threads=1)
    assert_unbiased(runs, exact, precision=0.06)


def test_the_default_step_is_within_three_percent_of_continuous_time():
    model = parallel_routes(10.3, horizon=6)
    run = rb.estimate(model, "importance_sampling", n=40_000, seed=1, threads=1).squeeze()
    ratio = run["estimate"].item() / rb.theory.probability(model)
    error = math.log(run["ci_high"] / run["ci_low"]) / 4
    assert error < 0.02
    assert abs(ratio - 1) < 0.03 + 4 * error


def test_hybrid_routes_agree_with_the_quadrature():
    model = hybrid_routes(14, horizon=8, dt=0.2, monitor="discrete")
    runs = rb.estimate(model, "hybrid", n=5000, replicates=32, seed=1, threads=1)
    assert_unbiased(runs, rb.theory.probability(model), precision=0.05)


def test_crossing_routes_agree_with_crude_monte_carlo_at_1e_4():
    model = crossing_routes(7.05, horizon=1)
    crude = rb.estimate(model, "crude", n=150_000, replicates=40, seed=1, threads=1)
    split = rb.estimate(model, "splitting", n=2000, replicates=40, seed=1, threads=1)
    assert 0.5e-4 < assert_agree(split, crude, precision=0.1) < 3e-4


def test_unrelated_methods_agree_on_crossing_routes_at_1e_9():
    def control(x, t):
        """The likeliest way: the first aircraft falls behind, and the second gains. No score."""
        along, across = 2.1 * (t < 3), 2.1 * (t < 3) * math.exp((t - 3) / 2)
        return -along, -across, along, -across

    model, settings = crossing_routes(11.1, horizon=6), {"replicates": 20, "seed": 1, "threads": 1}
    split = rb.estimate(model, "splitting", n=2500, **settings)
    tilted = rb.estimate(model, "importance_sampling", n=5000, control=control, **settings)
    assert 0.3e-9 < assert_agree(split, tilted, precision=0.05) < 3e-9


def test_a_stream_has_the_risks_of_its_pairs():
    # Three aircraft make two encounters, which are due 0.7 minutes either side of t = 2.
    apart = 8 / math.cos(math.pi / 4) / 8 / 2
    settings = {"n": 1500, "replicates": 16, "seed": 1, "threads": 1}
    stream = rb.estimate(crossing_streams(8, aircraft=3, horizon=4), "splitting", **settings)
    first, second = (
        rb.estimate(crossing_routes(8, horizon=2 * due), "splitting", **settings)
        for due in (2 - apart, 2 + apart)
    )
    assert_agree(stream, first[["estimate"]] + second[["estimate"]], precision=0.05)


def test_the_step_follows_the_parameters():
    assert {make().dt for make in MODELS} == {0.05}
    for model in (parallel_routes(opposite=True), crossing_routes(separation=0.5, speed=900)):
        velocity = np.array(model.drift(model.start, 0))
        assert math.dist(velocity[:2], velocity[2:]) * model.dt <= -model.threshold / 7
        assert round(model.horizon / model.dt) * model.dt == approx(model.horizon)


@pytest.mark.parametrize("make", MODELS)
@pytest.mark.parametrize("value", [-1, math.nan, math.inf, "ten"])
def test_every_parameter_is_checked(make, value):
    for name in inspect.signature(make).parameters:
        with pytest.raises((ValueError, TypeError), match=name):
            make(**{name: value})


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: crossing_routes(dt=0.5), "pass unseen.*under 0.147"),
        (lambda: parallel_routes(separation=0.05, dt=0.05), "pass unseen"),
        (lambda: crossing_routes(separation=1e-6), "shorten the horizon"),
        (lambda: crossing_routes(angle=180), "parallel_routes"),
        (lambda: crossing_streams(aircraft=1), "at least 2"),
        (lambda: crossing_streams(aircraft=50), "at most"),
        (lambda: hybrid_routes(degraded_cross_track=0.1), "at least cross_track"),
        (lambda: parallel_routes(monitor="final"), "unknown monitor"),
    ],
)
def test_bad_parameters_are_refused(make, reason):
    with pytest.raises(ValueError, match=reason):
        make()


def test_the_tutorial():
    example = run_examples("docs/aircraft.md")
    assert example["exact"] == approx(1.056e-9, rel=2e-3, abs=0)
    assert example["risk"]["status"] == "ok"
    assert example["risk"]["mean"].item() == approx(example["exact"], rel=0.1, abs=0)
    assert example["tilted"]["estimate"].item() == approx(example["exact"], rel=0.15, abs=0)
    assert example["failures"]["estimate"].mean() == approx(8.3e-10, rel=0.35, abs=0)
    assert example["shares"][1:3].values == approx([0.5, 0.5], abs=0.2)

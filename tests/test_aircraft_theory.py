"""The exact answers of the aircraft and the switching diffusion, against other calculations."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, sparse, stats
from scipy.sparse.linalg import splu
from support import assert_unbiased

import rarebench as rb
from rarebench import theory
from rarebench.models import (
    crossing_routes,
    hybrid_routes,
    ornstein_uhlenbeck,
    parallel_routes,
    switching_diffusion,
)


@pytest.mark.parametrize(
    ("threshold", "expected"), [(2, 2.398766e-7), (3, 5.550819e-8), (4, 2.950300e-10), (0, 1)]
)
def test_the_switching_diffusions_reference_figures(threshold, expected):
    assert theory.probability(switching_diffusion(threshold)) == approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "model",
    [
        parallel_routes(6.5, dt=0.5, monitor="discrete"),
        parallel_routes(3, separation=1.5, along_track=0.3, horizon=6, dt=0.2, monitor="discrete"),
        hybrid_routes(9, failure_rate=6, recovery_time=3, horizon=5, dt=0.25, monitor="discrete"),
        switching_diffusion(0.5),
    ],
)
def test_the_model_is_the_one_that_the_theory_solves(model):
    runs = rb.estimate(model, "crude", n=10_000, replicates=60, seed=1, threads=1)
    assert_unbiased(runs, theory.probability(model), precision=0.015)


@pytest.mark.parametrize("spacing", [5.5, 9, 14])
def test_one_step_is_an_integral_over_the_disc(spacing):
    along = stats.norm(0, math.sqrt(2 * 0.25))
    across = stats.norm(spacing, math.sqrt(2 * 0.25 * -math.expm1(-1)))

    def chord(a):
        half = math.sqrt(25 - a * a)
        return along.pdf(a) * (across.cdf(half) - across.cdf(-half))

    expected = 2 * integrate.quad(chord, 0, 5, epsabs=0)[0]
    model = parallel_routes(spacing, horizon=1, dt=1, monitor="discrete")
    assert theory.probability(model) == approx(expected, rel=1e-4, abs=0)


def test_without_along_track_errors_it_is_an_ornstein_uhlenbeck_passage():
    model = parallel_routes(10, along_track=1e-4, horizon=3)
    line = ornstein_uhlenbeck(5, 3, rate=0.5, sigma=math.sqrt(0.5), monitor="continuous")
    assert theory.log_probability(model) == approx(theory.log_probability(line), abs=3e-3)


def log_by_differences(spacing, horizon, fineness):
    """Kolmogorov's backward equation at the default errors, by finite differences that are cut
    short at the circle (Shortley–Weller), and second-order backward differences in time."""
    widths = np.array([0.3, 0.05]) / fineness
    along = widths[0] * np.arange(round(6 / widths[0]))
    across = spacing + widths[1] * np.arange(round((3.5 - spacing) / widths[1]), 3 / widths[1])
    points = np.stack(np.meshgrid(along, across, indexing="ij")).reshape(2, -1)
    shape, number = (len(along), len(across)), np.arange(points.shape[1])
    outside = np.hypot(*points) > 5 + 1e-9
    generator, inflow = sparse.csr_array((len(number),) * 2), 0
    for axis, width in enumerate(widths):
        to_circle = points[axis] - np.sqrt(np.maximum(25 - points[1 - axis] ** 2, 0))
        cut = outside & (abs(points[1 - axis]) < 5) & (to_circle < width + 1e-8)
        down = np.where(cut, to_circle, width)
        for step, arm in ((-1, down), (1, width)):
            climb = axis * ((points[1] + step * arm - spacing) ** 2 - (points[1] - spacing) ** 2)
            rates = outside * 0.5 / (arm * (down + width)) * np.exp(-climb / 2)
            index = list(np.unravel_index(number, shape))
            index[axis] = abs(index[axis] + step)  # mirrored at the lower edge
            targets, ends = np.ravel_multi_index(index, shape, mode="clip"), cut & (step < 0)
            moves = sparse.csr_array((rates * ~ends, (number, targets)), generator.shape)
            generator, inflow = generator + moves - sparse.diags_array(rates), inflow + rates * ends
    steps = 100 * fineness
    solve = splu((1.5 * steps / horizon * sparse.eye_array(len(number)) - generator).tocsc()).solve
    before = u = np.zeros(len(number))
    for k in range(steps):  # the inflow starts at once, which the first step must allow for
        before, u = u, solve(steps / horizon * (2 * u - before / 2) + inflow * (1 + (k == 0) / 2))
    return math.log(u[np.argmin(np.hypot(points[0], points[1] - spacing))])


@pytest.mark.parametrize("spacing", [7.5, 10.3])
def test_continuous_time_matches_finite_differences(spacing):
    coarse, fine = (log_by_differences(spacing, 6, fineness) for fineness in (1, 2))
    found = theory.log_probability(parallel_routes(spacing, horizon=6))
    assert found == approx(fine + (fine - coarse) / 3, abs=5e-3)


def test_failures_that_are_absent_or_harmless_change_nothing():
    settings = {"horizon": 5, "dt": 0.25, "monitor": "discrete"}
    expected = theory.log_probability(parallel_routes(9, **settings))
    for idle in ({"failure_rate": 0}, {"failure_rate": 5, "degraded_cross_track": 0.5}):
        found = theory.log_probability(hybrid_routes(9, **idle, **settings))
        assert found == approx(expected, abs=1e-4)


def test_a_start_in_conflict_is_certain():
    assert theory.probability(parallel_routes(5)) == theory.probability(hybrid_routes(4)) == 1


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (parallel_routes(opposite=True), "opposite directions"),
        (crossing_routes(), "has no exact probability"),
        (parallel_routes(30), "too small"),
        (parallel_routes(1e9), "too large"),
        (parallel_routes(dt=1e-5, monitor="discrete"), "too large"),
        (switching_diffusion(100), "too large"),
    ],
)
def test_what_cannot_be_solved_is_refused(model, reason):
    with pytest.raises(ValueError, match=reason):
        theory.probability(model)

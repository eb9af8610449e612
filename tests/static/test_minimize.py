"""`minimize`, and the study that compares its methods."""

from pathlib import Path

import numpy as np
import pytest
from static_support import Logged

import rarebench as rb
from rarebench.models.lookup import find_model

BOTH = pytest.mark.parametrize("method", ["splitting", "cross_entropy"])


def rastrigin(x):
    return (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum(axis=-1)


@pytest.mark.parametrize(
    ("method", "dimension"), [("splitting", 2), ("cross_entropy", 2), ("splitting", 6)]
)
def test_rastrigin_off_centre(method, dimension):
    bounds = [(-2.5, 7.74)] * dimension
    found = [rb.minimize(rastrigin, bounds, method, seed=s, vectorized=True) for s in range(20)]
    assert sum(result["value"] < 1e-6 and result["status"] == "ok" for result in found) >= 18


@BOTH
def test_the_bounds_and_the_budget_hold(method):
    function = Logged(lambda x: x[0] - x[2])
    found = rb.minimize(function, [(1, 2), (5, 5), (-3, 0.1)], method, seed=1, max_calls=3001)
    points = np.array(function.points)
    assert len(points) == len(set(function.points)) == found["cost"] == 3001
    assert ((points >= [1, 5, -3]) & (points <= [2, 5, 0.1])).all()
    np.testing.assert_allclose(found["x"], [1, 5, 0.1], atol=1e-4)
    assert found["value"] == function(found["x"].values)


@BOTH
def test_flat_functions_and_tiny_budgets(method):
    assert rb.minimize(lambda x: 3, [(0, 1)], method, seed=1, max_calls=500)["value"] == 3
    assert rb.minimize(rastrigin, [(0, 1)], method, max_calls=5)["status"] == "out_of_calls"


def test_points_without_a_value():
    def function(x):
        return np.nan if x[0] < 0 else (x[0] - 0.5) ** 2

    with pytest.raises(ValueError, match=r'at x = \[-0.*NaN.*on_error="skip"'):
        rb.minimize(function, [(-1, 1)], seed=1)
    found = rb.minimize(function, [(-1, 1)], seed=1, on_error="skip", max_calls=2000)
    assert found["x"].item() == pytest.approx(0.5, abs=1e-4) and found["errors"] > 0


@pytest.mark.parametrize("bounds", [[], (0, 1), [(1, 0)], [(0, np.inf)], [(0, None)], [(1, 1)]])
def test_bad_bounds(bounds):
    with pytest.raises(ValueError, match="bounds"):
        rb.minimize(rastrigin, bounds)


@pytest.mark.parametrize(
    "function", ["rastrigin", "rotated_rastrigin", "ackley", "griewank", "schwefel", "michalewicz"]
)
def test_the_studys_functions_have_their_minimum_at_zero(function):
    settings = {"function": function, "dimension": 2, "minimiser": "splitting", "calls": 10_000}
    model = find_model("optimisation.py:search", settings, Path(__file__).parents[2] / "config")
    assert abs(max(model.score(np.array([seed])) for seed in range(3))) < 1e-6


def test_wide_bounds_do_not_end_the_search_early():
    found = rb.minimize(lambda x: ((x - 3) ** 2).sum(), [(-1e8, 1e8)] * 2, seed=1)
    assert found["value"] < 1e-4

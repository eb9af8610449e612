import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import in_lanes, seeded

from rarebench.engine.compiler.expression import call

EDGES = [0.0, 5e-324, 2.2e-308, 1e-300, 1e-17, 0.5, 1.0, 2.0, 3.0, 19.1, 709.78, 709.79, 745.1, 746]
EDGES += [math.pi, math.pi / 2, 2.0**30, 2.0**31, 2.0**53, 1e22, 1.79e308, math.inf, math.nan]
EDGES = np.array(EDGES + [-x for x in EDGES])
UNARY = ["exp", "log", "log1p", "sin", "cos", "tanh"]
BINARY = {"pow": np.power, "mod": np.mod, "hypot": np.hypot}


def ours(name, *columns):
    return in_lanes(lambda *args: call(name, *args), *columns)


def assert_close(values, expected, ulps):
    ordinary = np.isfinite(expected)
    np.testing.assert_array_equal(values[~ordinary], expected[~ordinary])
    errors = (
        abs(values[ordinary] - expected[ordinary]) / np.spacing(abs(expected[ordinary]) / 2) / 2
    )
    assert errors.max(initial=0) <= ulps


@pytest.fixture(autouse=True)
def quiet_numpy():
    with np.errstate(all="ignore"):
        yield


def spread(rng, n=200_000):
    """Every exponent that a float has, and densely where models live."""
    anything = rng.integers(2**64, size=n, dtype=np.uint64).view(float)
    moderate = rng.normal(size=n) * 10 ** rng.uniform(-3, 10, n)
    return np.concatenate([anything, moderate, rng.uniform(-760, 760, n), rng.normal(1, 0.3, n)])


@pytest.mark.parametrize("name", UNARY)
def test_right_over_the_whole_domain(name):
    x = np.concatenate([EDGES, spread(np.random.default_rng(1))])
    assert_close(ours(name, x), getattr(np, name)(x), ulps=4)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_right_beside_the_zeros(name):
    x = np.random.default_rng(2).integers(1, 2**29, 300) * (math.pi / 2)
    with mpmath.workprec(200):
        expected = np.array([float(getattr(mpmath, name)(value)) for value in x])
    assert_close(ours(name, x), expected, ulps=2)


@pytest.mark.parametrize("name", BINARY)
def test_right_for_every_pair_of_edges(name):
    x, y = (grid.ravel() for grid in np.meshgrid(EDGES, EDGES))
    assert_close(ours(name, x, y), BINARY[name](x, y), ulps=2)


@pytest.mark.parametrize("name", ["mod", "hypot"])
def test_binary_functions_over_the_whole_domain(name):
    rng = np.random.default_rng(3)
    x, y = spread(rng), rng.permutation(spread(rng))
    assert_close(ours(name, x, y), BINARY[name](x, y), ulps=2)


def test_remainder_where_the_quotient_rounds_to_a_whole_number():
    x = np.arange(-2000, 2000) * 0.1
    np.testing.assert_array_equal(ours("mod", x, np.full_like(x, 0.1)), x % 0.1)


@pytest.mark.parametrize(("largest_log", "ulps"), [(30, 3), (745, 24)])
def test_pow_up_to_overflow(largest_log, ulps):
    rng = np.random.default_rng(4)
    x = abs(spread(rng))
    y = rng.uniform(-largest_log, largest_log, len(x)) / np.log(x)
    assert_close(ours("pow", x, y), x**y, ulps)
    assert_close(ours("pow", -x, np.trunc(y)), (-x) ** np.trunc(y), ulps)


@seeded
@given(st.lists(st.floats(), min_size=1, max_size=100))
def test_a_lane_ignores_its_neighbours(values):
    for name in UNARY:
        together = ours(name, values)
        np.testing.assert_array_equal(together[-1:], ours(name, values[-1:]))
        assert_close(together, getattr(np, name)(values), ulps=4)


@seeded
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_bounded_functions_keep_their_bounds(values):
    for name in ("sin", "cos", "tanh"):
        assert abs(ours(name, values)).max() <= 1


def test_exact_where_users_rely_on_it():
    assert [ours(name, [0.0])[0] for name in ("exp", "cos", "sin", "tanh")] == [1, 1, 0, 0]
    assert ours("log", [1.0])[0] == 0
    assert ours("pow", [2.0] * 60, np.arange(60.0)).tolist() == [2.0**k for k in range(60)]
    assert ours("pow", [10.0] * 16, np.arange(16.0)).tolist() == [10.0**k for k in range(16)]

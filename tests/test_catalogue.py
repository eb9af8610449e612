"""The catalogue's exact answers, against reference figures, brute force and simulation."""

import math
import re
from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats
from support import assert_unbiased, seeded

import rarebench as rb
from rarebench import theory
from rarebench.models import (
    double_well,
    exponential_walk,
    mm1_queue,
    ornstein_uhlenbeck,
    ornstein_uhlenbeck_escape,
    tandem_queue,
)
from rarebench.models.catalogue import CATALOGUE
from rarebench.theory import euler_horizon

escape = ornstein_uhlenbeck_escape


def test_the_catalogue_is_what_the_package_exports():
    assert sorted(CATALOGUE) == sorted(rb.models.__all__)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (ornstein_uhlenbeck(2.5), 1.888782e-3),
        (ornstein_uhlenbeck(4), 8.318954e-8),
        (ornstein_uhlenbeck(5), 7.931525e-12),
        (escape(3, monitor="continuous"), 1.012534e-3),
        (escape(4, monitor="continuous"), 1.272534e-6),
        (escape(5, monitor="continuous"), 1.988878e-10),
        (tandem_queue(8, 3, 2, 6, capacity=8, until="second"), 5.602364e-6),
        (tandem_queue(10, 3, 2, 6, capacity=10, until="second"), 3.147278e-7),
        (tandem_queue(12, 3, 2, 6, capacity=12, until="second"), 1.860151e-8),
        (tandem_queue(14, 3, 2, 6, capacity=14, until="second"), 1.138931e-9),
        (tandem_queue(25, 0.1, 0.45, 0.45, count="total"), 4.042996e-15),
        (tandem_queue(50, 0.1, 0.45, 0.45, count="total"), 3.801225e-31),
        (tandem_queue(20), 1.271566e-6),
        (tandem_queue(60), 1.156482e-18),
        (tandem_queue(20, 1, 2, 4), 5.456968e-12),
        (mm1_queue(30, monitor="steady"), 0.5**30),
        (mm1_queue(30), 1 / (2**30 - 1)),
        (mm1_queue(30, load=1), 1 / 30),
        (mm1_queue(30, load=2), 0.5 / (1 - 0.5**30)),
        (exponential_walk(40, 0.5), math.exp(10 / 8 - 20)),
    ],
)
def test_reference_figures(model, expected):
    assert theory.probability(model) == approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "model",
    [
        ornstein_uhlenbeck(0.9, horizon=1.5, start=-0.4, rate=2, sigma=0.8, dt=0.05),
        ornstein_uhlenbeck(0.5, horizon=0.5, start=1, rate=2, sigma=0.4, monitor="final"),
        escape(1.5, floor=-0.3, start=0.2, rate=2, sigma=1.3, dt=0.05),
        double_well(0.45, threshold=0.8, horizon=3, dt=0.05),
        double_well(0.7, threshold=0.8, horizon=3, dt=0.05, monitor="final"),
        mm1_queue(6, load=0.6),
        tandem_queue(4),
        tandem_queue(3, 3, 2, 4, capacity=3, until="second"),
        tandem_queue(5, 1, 3, 1.5, capacity=3, count="total"),
        tandem_queue(5, 2, 1, 3, count="total", until="second"),
    ],
)
def test_the_model_is_the_one_that_the_theory_solves(model):
    runs = rb.estimate(model, "crude", n=20_000, replicates=30, seed=1, threads=1)
    assert_unbiased(runs, theory.probability(model), precision=0.015)


def dense_log_probability(model, low, high, steps):
    """Propagates the log density by one dense rule, with the model's own functions."""
    x, weights = special.roots_legendre(260)
    grid, log_weights = low + (high - low) * (x + 1) / 2, np.log((high - low) / 2 * weights)
    states = np.append(grid, model.start)
    sd = model.diffusion(model.start, 0)[0] * math.sqrt(model.dt)
    step = stats.norm(states + model.drift((states,), 0)[0] * model.dt, sd)
    moves, hit = step.logpdf(grid[:, None]) + log_weights[:, None], step.logsf(model.threshold)
    masses, firsts = moves[:, -1], [hit[-1]]
    for _ in range(steps - 1):
        firsts.append(np.logaddexp.reduce(masses + hit[:-1]))
        masses = np.logaddexp.reduce(masses + moves[:, :-1], axis=1)
    return firsts[-1] if model.monitor == "final" else special.logsumexp(firsts)


@pytest.mark.parametrize(
    ("model", "low", "high", "steps"),
    [
        (ornstein_uhlenbeck(9, dt=0.1), -6, 9, 20),
        (ornstein_uhlenbeck(30, dt=0.25), -6, 30, 8),  # below 1e-308
        (ornstein_uhlenbeck(12, horizon=0.3, dt=0.1), -4, 12, 3),
        (ornstein_uhlenbeck(5, horizon=1, dt=1), -9, 5, 1),
        (ornstein_uhlenbeck(6.2, start=6, rate=3, dt=0.1), -4, 6.2, 20),
        (ornstein_uhlenbeck(-2, start=-9, horizon=0.5, dt=0.05), -13, -2, 10),
        (double_well(0.1, horizon=5, dt=0.1), -1.5, 1, 50),
        (double_well(0.1, horizon=5, dt=0.1, monitor="final"), -1.5, 1.5, 50),
        (double_well(0.8, threshold=2.5, horizon=1, dt=0.05), -3, 2.5, 20),
        (escape(9, dt=0.2), 0, 9, 200),
        (escape(30, dt=0.5), 0, 30, 100),  # below 1e-290
        (escape(5, floor=2.9, start=3, dt=0.4), 2.9, 5, 30),
    ],
)
def test_euler_chains_match_dense_propagation(model, low, high, steps):
    expected = dense_log_probability(model, low, high, steps)
    assert theory.log_probability(model) == approx(expected, abs=1e-6)


@pytest.mark.parametrize("monitor", ["discrete", "final"])
def test_propagation_in_logs_agrees(monitor, monkeypatch):
    model = double_well(0.15, horizon=4, dt=0.05, monitor=monitor)
    expected = theory.log_probability(model)
    monkeypatch.setattr(euler_horizon, "TINY", 1.0)
    assert theory.log_probability(model) == approx(expected, abs=1e-8)


@pytest.mark.parametrize("monitor", ["discrete", "continuous"])
def test_an_escape_from_the_middle_of_a_deep_well_is_even(monitor):
    model = escape(7, floor=-7, start=0, monitor=monitor)
    assert theory.probability(model) == approx(0.5, rel=1e-7)


@pytest.mark.parametrize(
    ("start", "horizon"), [(-1, 1), (-0.01, 30), (-5, 0.01), (-30, 1), (-30, 3.5), (-30, 10)]
)
def test_continuous_passage_to_the_mean_is_a_brownian_one_on_another_clock(start, horizon):
    model = ornstein_uhlenbeck(0, horizon, start, monitor="continuous")
    expected = math.log(2) + special.log_ndtr(start / math.sqrt(math.expm1(2 * horizon) / 2))
    assert theory.log_probability(model) == approx(expected, abs=1e-6)


@pytest.mark.parametrize(("threshold", "horizon"), [(4, 2), (9, 3), (4, 1e6)])
def test_continuous_passage_matches_parabolic_cylinder_functions(threshold, horizon):
    def transform(s):
        rise = mpmath.pcfd(-s, -mpmath.sqrt(2) * threshold) * mpmath.exp(threshold**2 / 2)
        return mpmath.pcfd(-s, 0) / rise / s

    with mpmath.workdps(20):
        expected = float(mpmath.log(mpmath.invertlaplace(transform, horizon)))
    model = ornstein_uhlenbeck(threshold, horizon, monitor="continuous")
    assert theory.log_probability(model) == approx(expected, abs=1e-6)


@pytest.mark.parametrize(("sigma", "horizon"), [(0.2, 10), (0.12, 4)])
def test_the_continuous_double_well_is_the_limit_of_its_euler_chains(sigma, horizon):
    dts = 0.02 / 2.0 ** np.arange(5)
    logs = [theory.log_probability(double_well(sigma, 0.5, horizon, dt)) for dt in dts]
    limit = np.polynomial.Polynomial.fit(np.sqrt(dts), logs, 4)(0)
    model = double_well(sigma, 0.5, horizon, monitor="continuous")
    assert theory.log_probability(model) == approx(limit, abs=2e-4)


def test_queues_outlast_underflow():
    assert theory.log_probability(mm1_queue(5000)) == approx(-5000 * math.log(2))
    # A first server far faster than the rest leaves an M/M/1 queue.
    tandem = tandem_queue(400, 1, 1e12, 10)
    assert theory.log_probability(tandem) == approx(theory.log_probability(mm1_queue(400, 0.1)))


def test_an_overloaded_first_queue_leaves_few_paths_that_empty():
    # A path that never empties reaches any level in the end, however unlikely each attempt is.
    near, far = (theory.probability(tandem_queue(level, 2, 1, 4)) for level in (30, 40))
    assert 0.5 < far < 1
    assert far == approx(near, rel=1e-6)


@seeded
@given(st.floats(0.2, 5), st.floats(0.2, 5), st.floats(0.2, 5), st.integers(2, 12))
def test_the_total_does_not_depend_on_the_order_of_the_servers(arrival, one, two, threshold):
    forth, back = (
        theory.log_probability(tandem_queue(threshold, arrival, *services, count="total"))
        for services in ((one, two), (two, one))
    )
    assert forth == approx(back, abs=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        ornstein_uhlenbeck(0),
        ornstein_uhlenbeck(-9),
        escape(1),
        escape(-1),
        double_well(0.2, threshold=-1),
        mm1_queue(1),
        tandem_queue(1, until="second"),
    ],
)
def test_a_start_in_the_rare_set_is_certain(model):
    assert theory.probability(model) == 1
    assert theory.equal_levels(model).tolist() == [model.threshold]
    assert theory.relative_variance(model, "splitting") == 0


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: ornstein_uhlenbeck(4, sigma=0), "sigma must be positive"),
        (lambda: ornstein_uhlenbeck(4, rate=200), "overshoots"),
        (lambda: ornstein_uhlenbeck(4, horizon=math.inf), "horizon must be finite"),
        (lambda: ornstein_uhlenbeck(4, monitor="steady"), "unknown monitor"),
        (lambda: escape(4, start=0), "above the floor"),
        (lambda: escape(4, monitor="final"), "unknown monitor"),
        (lambda: double_well(-1), "sigma must be positive"),
        (lambda: exponential_walk(40, math.nan), "b must be finite"),
        (lambda: mm1_queue(2.5), "whole number"),
        (lambda: mm1_queue(9, load=1, monitor="steady"), "load below 1"),
        (lambda: tandem_queue(9, capacity=8), "never reach"),
        (lambda: tandem_queue(17, capacity=8, count="total"), "never reach"),
        (lambda: tandem_queue(9, until="first"), "unknown until"),
        (lambda: theory.probability(double_well(1, dt=0.5)), "unstable"),
        (lambda: theory.probability(ornstein_uhlenbeck(4, dt=1e-7)), "too large"),
        (lambda: theory.probability(escape(4, dt=1e-9)), "too large"),
        (lambda: theory.probability(escape(1e200, monitor="continuous")), "too large"),
        (lambda: theory.probability(tandem_queue(10**6)), "too large"),
    ],
)
def test_bad_parameters_are_refused(make, reason):
    with pytest.raises(ValueError, match=reason):
        make()


def test_the_manuals_table_and_example():
    page = (Path(__file__).parents[1] / "docs/catalogue.md").read_text("utf-8")
    rows = re.findall(r"^\| `(\w+\(.*\))` \| ([\d.e-]+) \|", page, re.MULTILINE)
    assert {call.partition("(")[0] for call, _ in rows} <= set(CATALOGUE)
    assert len(rows) >= 10
    for call, printed in rows:
        found = theory.probability(eval(call, dict(CATALOGUE)))
        assert found == approx(float(printed), rel=5e-4, abs=0)
    example = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], example)
    assert_unbiased(example["runs"], theory.probability(example["queue"]), precision=0.06)

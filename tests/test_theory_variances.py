"""Limiting variances beyond the bridge, against reference figures, brute force and real runs."""

import math
from itertools import pairwise

import mpmath
import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

import rarebench as rb
from rarebench import theory
from rarebench.methods import default_options
from rarebench.models import (
    brownian_bridge,
    double_well,
    exponential_walk,
    gaussian_walk,
    mm1_queue,
    ornstein_uhlenbeck,
    ornstein_uhlenbeck_escape,
    tandem_queue,
)
from rarebench.theory import orthant, potentials

escape = ornstein_uhlenbeck_escape


def euler_bridge(barrier, dt):
    return brownian_bridge(barrier, "euler", dt, "discrete")


def ips_variance(model, log_potential, **options):
    return theory.relative_variance(model, "ips", log_potential=log_potential, **options)


@pytest.mark.parametrize(
    ("model", "method", "options"),
    [
        (mm1_queue(8), "splitting", {"levels": [0, 2.2, 2.7, 5, 8]}),
        (tandem_queue(5, 3, 2, 6, 5, until="second"), "splitting", {"levels": [2, 3, 4, 5]}),
        (escape(2.5, dt=0.2), "splitting", {"levels": [0.5, 1.5, 1.6, 1.7, 2.5]}),
        (ornstein_uhlenbeck(2, 1, dt=0.2), "i2s", {"levels": [-1, 0.5, 0.6, 1.2, 2], "alpha": 0.6}),
        (double_well(0.5, 0.5, 2, dt=0.1), "splitting", {"levels": "equal"}),
        (euler_bridge(1.3, 0.1), "i2s", {"levels": "equal", "alpha": 0.3}),
        (gaussian_walk(9, steps=6), "ips", {"log_potential": "optimal"}),
        (gaussian_walk(7), "ips", {"log_potential": "exponential", "tilt": 0.7, "every": 3}),
        (exponential_walk(4, 0.6), "ips", {"log_potential": "optimal", "times": [0, 3, 5, 10]}),
        (brownian_bridge(2), "ips", {"log_potential": "optimal", "levels": "equal"}),
    ],
)
def test_the_variance_is_that_of_real_runs(model, method, options):
    n = 1000
    runs = rb.estimate(model, method, n=n, replicates=1600, seed=1, threads=1, **options)
    squares = n * (runs["estimate"].values / theory.probability(model) - 1) ** 2
    expected = theory.relative_variance(model, method, **options)
    assert stats.sem(squares) < 0.07 * expected
    assert squares.mean() == approx(expected, abs=4 * stats.sem(squares))


@pytest.mark.parametrize("method", ["splitting", "i2s", "ips"])
def test_the_theory_takes_every_option_of_a_method(method):
    given = {"levels": "equal"}
    found = theory.relative_variance(brownian_bridge(1), method, **default_options(method) | given)
    assert found == theory.relative_variance(brownian_bridge(1), method, **given)


def test_tandem_variance_matches_dense_solves_of_the_models_own_steps():
    model, levels = tandem_queue(7, 1, 2, 3, capacity=4, count="total"), [2, 4, 5, 7]
    states = [(i, j) for i in range(5) for j in range(5)]
    moves = np.zeros((25, 25))
    for i, x in enumerate(states):
        for u in np.arange(0.5, 6) / 6:
            moves[i, states.index(model.step(x, 0, (), (u,)))] += 1 / 6
    score = np.sum(states, axis=1)

    def entrances(level):
        running = (score > 0) & (score < level)
        return np.linalg.solve(np.eye(25) - moves * running[:, None], np.diag(score >= level))

    u, start = entrances(7).sum(axis=1), states.index((1, 0))
    laws = [entrances(level)[start] for level in [1, *levels]]
    expected = sum(a.sum() * (b @ u**2) / u[start] ** 2 - 1 for a, b in pairwise(laws))
    assert theory.relative_variance(model, "splitting", levels=levels) == approx(expected)


@pytest.mark.parametrize("alpha", [0, 0.7])
def test_euler_variance_matches_a_sum_over_all_paths_of_three_steps(alpha):
    levels, dt = [0.3, 0.5, 1.1, 1.6], 0.4
    model = ornstein_uhlenbeck(1.6, horizon=3 * dt, dt=dt)
    x, w = special.roots_legendre(14)
    spans = list(pairwise([-5, -2, *levels, 3, 6]))
    grid = np.concatenate([a + (b - a) * (x + 1) / 2 for a, b in spans])
    weights = np.concatenate([(b - a) * w / 2 for a, b in spans])
    paths = np.stack(np.meshgrid(grid, grid, grid, indexing="ij"))
    before = np.stack([0 * paths[0], paths[0], paths[1]])
    mass = stats.norm.pdf(paths, (1 - dt) * before, dt**0.5).prod(axis=0)
    mass *= np.einsum("i,j,k", weights, weights, weights)
    hit = paths.max(axis=0) >= 1.6
    finish = [
        np.broadcast_to((mass * hit).sum(axes, keepdims=True), hit.shape)
        / mass.sum(axes, keepdims=True)
        for axes in [(1, 2), (2,), ()]
    ]

    expected, product, reached = 0.0, 1.0, True
    for level in levels:
        first, passed = (paths >= level).argmax(axis=0), paths.max(axis=0) >= level
        square = (mass * passed * np.choose(first, finish) ** 2 / product).sum()
        expected += (mass * reached * product).sum() * square / (mass * hit).sum() ** 2 - 1
        product, reached = product * (first + 1.0) ** -alpha, passed
    found = theory.relative_variance(model, "i2s", levels=levels, alpha=alpha)
    assert found == approx(expected, rel=1e-5)


def test_the_euler_bridge_nears_the_continuous_one_at_a_raised_barrier():
    levels, shift = np.array([0.5, 0.9, 1.2]), -special.zeta(0.5) / math.sqrt(2 * math.pi * 1000)
    chain = theory.relative_variance(euler_bridge(1.2, 1e-3), "i2s", levels=levels)
    limit = theory.relative_variance(brownian_bridge(1.2 + shift), "i2s", levels=levels + shift)
    assert chain == approx(limit, rel=0.01)


@pytest.mark.parametrize(
    "make", [ornstein_uhlenbeck, escape, lambda level: double_well(0.3, level - 2.5, 3, 0.05)]
)
def test_equal_levels_are_equally_likely(make):
    levels, log_p = theory.equal_levels(make(3.5)), theory.log_probability(make(3.5))
    shift = 3.5 - make(3.5).threshold
    logs = [theory.log_probability(make(level + shift)) for level in levels]
    assert len(levels) == math.ceil(log_p / math.log(0.6))
    assert np.diff(logs, prepend=0) == approx(log_p / len(levels), abs=2e-3)


def test_equal_levels_of_a_queue_are_distinct_lengths():
    assert theory.equal_levels(mm1_queue(9, load=0.3)).tolist() == list(range(2, 10))
    levels = theory.equal_levels(mm1_queue(100, load=0.9))
    assert len(levels) == math.ceil(theory.log_probability(mm1_queue(100, 0.9)) / math.log(0.6))
    assert (levels % 1 == 0).all()


@pytest.mark.parametrize(
    ("model", "success", "tolerance"),
    [
        (mm1_queue(12, load=0.7), 0.3, 1e-12),
        (tandem_queue(6), 0.6, 1e-12),
        (escape(2.6, dt=0.3), 0.6, 0.02),  # most paths never rise above their start
        (ornstein_uhlenbeck(2.4, dt=0.05), 0.4, 0.02),
    ],
)
def test_adaptive_levels_are_those_of_a_large_pilot(model, success, tolerance):
    run = rb.estimate(model, "splitting", n=100, pilot=100_000, success=success, seed=1, threads=1)
    expected = theory.relative_variance(model, "splitting", levels=run["level"].values[0])
    found = theory.relative_variance(model, "splitting", success=success)
    assert found == approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("a", "exponential", "chernoff", "optimal"),
    [
        (15, 2.4249e-10, 1.3419e-10, 1.2756e-10),
        (4 * 10**0.5, 7.7179e-8, 6.1134e-8, 5.6993e-8),
        (5 * 10**0.5, 2.8530e-11, 1.2873e-11, 1.2298e-11),
        (6 * 10**0.5, 3.5060e-15, 4.4797e-16, 4.3395e-16),
        (7 * 10**0.5, 1.6617e-19, 2.5923e-21, 2.5324e-21),
    ],
)
def test_the_walks_reference_figures(a, exponential, chernoff, optimal):
    walk = gaussian_walk(a)
    found = [
        ips_variance(walk, "exponential", tilt=1.1),
        ips_variance(walk, "chernoff"),
        ips_variance(walk, "optimal"),
        theory.optimal_variance(walk),
    ]
    expected = np.array([exponential, chernoff, optimal, optimal]) / theory.probability(walk) ** 2
    assert found == approx(expected, rel=1e-4)


@pytest.mark.parametrize(("b", "steps"), [(0.3, 10), (-2, 30), (1, 1)])
def test_the_exponential_walk_has_closed_forms(b, steps):
    walk, best = exponential_walk(40, b, steps), approx(steps * math.expm1(b * b))
    assert theory.optimal_variance(walk) == best
    assert ips_variance(walk, "optimal") == best
    assert ips_variance(walk, "exponential", tilt=b) == best
    assert theory.relative_variance(walk, "crude") == approx(math.expm1(steps * b * b))


def test_selection_at_chosen_times():
    walk = exponential_walk(40, 0.5)
    expected = sum(math.expm1(gap / 4) for gap in (4, 4, 2))
    assert ips_variance(walk, "optimal", every=4) == approx(expected)
    assert ips_variance(walk, "optimal", times=[0, 2, 6, 10]) == approx(expected)
    crude = theory.relative_variance(gaussian_walk(9), "crude")
    assert ips_variance(gaussian_walk(9), "chernoff", every=10) == approx(crude)


def test_a_users_potential():
    walk = gaussian_walk(15)
    own = ips_variance(walk, lambda x, t: 3 * t - max(15 - x[0], 0) ** 2 / (2 * (11 - t)))
    assert own == approx(ips_variance(walk, "chernoff"))
    # The paper's equation 34 also penalises paths above the threshold.
    assert ips_variance(walk, lambda x, t: -((15 - x[0]) ** 2) / (2 * (11 - t))) == math.inf


def test_the_walks_variance_outlasts_underflow():
    walk = gaussian_walk(140)
    assert ips_variance(walk, "optimal") == approx(theory.optimal_variance(walk), rel=1e-6)
    assert theory.optimal_variance(walk) < ips_variance(walk, "chernoff") < math.inf


@pytest.mark.parametrize("rho", [0.001, 0.1, 0.5, 0.9])
def test_orthant_probabilities(rho):
    def expected(h):
        def density(y):
            return mpmath.npdf(y) * mpmath.ncdf((rho * y - h) / math.sqrt(1 - rho * rho))

        ends = h + np.linspace(0, 40 / h if h > 4 else 10 - h, 9)
        return float(mpmath.log(mpmath.quad(lambda y: density(y) / density(h), ends) * density(h)))

    h = np.array([-3, 0, 0.5, 3, 12, 60])
    logs = list(map(expected, h.tolist()))
    assert orthant.log_orthant(h, rho) == approx(logs, abs=1e-8)
    assert orthant.tabulated(h, rho) == approx(logs, abs=2e-5)


@pytest.mark.parametrize("name", ["chernoff", "optimal"])
@pytest.mark.parametrize("walk", [gaussian_walk(15), exponential_walk(40, 0.3)])
def test_potentials_in_time_are_those_of_the_theory(walk, name):
    log_psi = potentials.in_time(walk, name)
    states = np.array([-1e9, -1e3, 0, 14, 15, 1e3, 1e9])[:, None]
    for time in range(11):
        logs = log_psi(states, np.full(7, float(time)))
        assert np.isfinite(logs).all()
        assert (np.diff(logs) > -1e-9).all()
    own = ips_variance(walk, lambda x, t: log_psi(np.array([x]), np.array([t]))[0], times=[5])
    assert own == approx(ips_variance(walk, name, times=[5]))


def test_potentials_at_levels_are_roots_of_the_next_mean_square():
    bridge, levels, times = brownian_bridge(2), np.array([0.5, 1.2, 2]), np.array([0.1, 0.4])
    log_psi = potentials.at_levels(bridge, "optimal", levels)
    for k, (x, level) in enumerate(pairwise(levels), start=1):
        for time, found in zip(times, log_psi(k, np.full((2, 1), x), times), strict=True):
            r, rate = 1 / (1 - time), 8 * (2 - level)
            d = (level - x) * r
            gain = stats.invgauss(1 / (level * d), scale=d * d)
            mean = gain.expect(lambda s, rate=rate: math.exp(-rate * s), epsabs=0)
            assert 2 * found == approx(math.log(mean) - 2 * level * d - rate * r)
    assert np.isfinite(log_psi(1, np.array([[-1.0], [1.5], [3.0]]), np.ones(3))).all()
    found = ips_variance(brownian_bridge(4), "optimal", levels="equal")
    assert found == approx(52.471, rel=1e-4)


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        (lambda: potentials.in_time(brownian_bridge(2), "optimal"), "give levels="),
        (lambda: potentials.in_time(mm1_queue(9), "chernoff"), "known only for"),
        (lambda: potentials.at_levels(gaussian_walk(9), "optimal", [9]), "no levels"),
        (lambda: potentials.at_levels(brownian_bridge(2), "chernoff", [2]), "known only for"),
        (lambda: theory.optimal_variance(gaussian_walk(9), [3, 9]), "no levels"),
        (lambda: ips_variance(gaussian_walk(9), None), "learned potential"),
        (lambda: ips_variance(gaussian_walk(9), "exponential"), "give tilt"),
        (lambda: ips_variance(gaussian_walk(9), "optimal", tilt=1), "tilt is for"),
        (lambda: ips_variance(gaussian_walk(9), "optimal", times=[5, 3]), "increasing"),
        (lambda: ips_variance(gaussian_walk(9), "optimal", resampling="residual"), "multinomial"),
        (lambda: ips_variance(gaussian_walk(9), lambda x, t: math.log(x[0])), "failed"),
        (lambda: ips_variance(gaussian_walk(9), lambda x, t: math.nan), "finite"),
        (lambda: ips_variance(brownian_bridge(2), "chernoff", levels="equal"), "at levels"),
        (lambda: ips_variance(mm1_queue(9), "exponential", tilt=1), "mm1_queue has no"),
        (lambda: theory.relative_variance(mm1_queue(9), "i2s"), "without a horizon"),
        (lambda: theory.relative_variance(mm1_queue(9), "restart"), "for the method"),
        (lambda: theory.relative_variance(ornstein_uhlenbeck(30), "splitting"), "P above"),
        (lambda: theory.relative_variance(escape(4, monitor="continuous"), "splitting"), "monitor"),
        (lambda: theory.relative_variance(mm1_queue(9, monitor="steady"), "crude"), "steady"),
        (lambda: theory.relative_variance(mm1_queue(9, monitor="steady"), "splitting"), "steady"),
        (
            lambda: theory.relative_variance(mm1_queue(9), "splitting", fixed_successes=True),
            "fixed_successes",
        ),
    ],
)
def test_questions_without_a_theory_are_refused(ask, reason):
    with pytest.raises(ValueError, match=reason):
        ask()

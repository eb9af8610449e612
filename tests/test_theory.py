"""The theory against figures computed apart from it, brute-force quadrature and simulation."""

import dataclasses
import math
import subprocess
import sys
from itertools import pairwise

import mpmath
import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

from rarebench import theory
from rarebench.models import brownian_bridge, gaussian_walk
from rarebench.theory import bridge_euler

BARRIERS = (2, 2.8, 3.4, 4)
FIGURES = {
    "levels": (16, 31, 46, 63),
    "splitting": (28.817, 129.44, 408.58, 1378.1),
    0.05: (24.760, 97.940, 273.97, 804.96),
    0.1: (22.61, 81.12, 205.56, 535.7),
    0.2: (24.17, 89.28, 238.4, 641.1),
    "best alpha": (0.134, 0.142, 0.145, 0.150),
    "best variance": (22.19, 76.52, 184.7, 443.5),
    "optimal": (11.832, 24.158, 36.565, 52.471),
    "ideal": (10.380, 20.408, 30.039, 41.697),
    "euler": (2.931110e-4, 1.291523e-7, 7.339293e-11, 9.903350e-15),
}


def figure(row, barrier):
    return FIGURES[row][BARRIERS.index(barrier)]


def euler_bridge(barrier, dt=1e-3, monitor="discrete"):
    return brownian_bridge(barrier, scheme="euler", dt=dt, monitor=monitor)


def i2s_variance(levels, alpha):
    return theory.relative_variance(brownian_bridge(levels[-1]), "i2s", levels=levels, alpha=alpha)


@pytest.mark.parametrize("barrier", BARRIERS)
class TestReferenceFigures:
    def test_closed_forms(self, barrier):
        bridge = brownian_bridge(barrier)
        splitting = theory.relative_variance(bridge, "splitting", levels="equal")
        assert len(theory.equal_levels(bridge)) == figure("levels", barrier)
        assert splitting == approx(figure("splitting", barrier), rel=1e-4)
        assert theory.optimal_variance(bridge) == approx(figure("optimal", barrier), rel=1e-4)
        assert theory.ideal_variance(bridge) == approx(figure("ideal", barrier), rel=1e-4)

    @pytest.mark.parametrize("alpha", [0.05, 0.1, 0.2])
    def test_i2s(self, barrier, alpha):
        found = theory.relative_variance(
            brownian_bridge(barrier), "i2s", levels="equal", alpha=alpha
        )
        assert found == approx(figure(alpha, barrier), rel=1e-3)

    def test_best_alpha(self, barrier):
        best = theory.best_alpha(brownian_bridge(barrier))
        assert best.alpha == approx(figure("best alpha", barrier), abs=1e-3)  # its last digit
        assert best.variance == approx(figure("best variance", barrier), rel=1e-3)

    def test_euler_probability(self, barrier):
        found = theory.probability(euler_bridge(barrier))
        assert found == approx(figure("euler", barrier), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("threshold", "expected"),
    [
        (15, 1.050718e-6),
        (4 * 10**0.5, 3.167124e-5),
        (5 * 10**0.5, 2.866516e-7),
        (6 * 10**0.5, 9.865876e-10),
        (7 * 10**0.5, 1.279813e-12),
    ],
)
def test_walk_probability(threshold, expected):
    assert theory.probability(gaussian_walk(threshold)) == approx(expected, rel=1e-6, abs=0)


def test_log_probability_outlasts_underflow():
    walk = gaussian_walk(140, steps=7)
    expected = float(mpmath.log(mpmath.ncdf(-140 / mpmath.sqrt(7))))
    assert theory.log_probability(walk) == approx(expected, rel=1e-12)
    assert theory.probability(walk) == 0
    assert theory.relative_variance(walk, "crude") == math.inf
    assert theory.log_probability(brownian_bridge(30)) == -1800


@pytest.mark.parametrize("scheme", ["exact", "euler"])
def test_continuous_monitoring_has_the_theory_of_continuous_time(scheme):
    bridge = brownian_bridge(2, scheme=scheme, dt=0.1)
    assert theory.probability(bridge) == approx(math.exp(-8))
    assert theory.relative_variance(bridge, "crude") == approx(math.exp(8) - 1)
    found = theory.relative_variance(bridge, "i2s", levels="equal")
    assert found == approx(figure(0.05, 2), rel=1e-4)


@pytest.mark.parametrize("barrier", [0, -1.5])
def test_a_start_in_the_rare_set_is_certain(barrier):
    bridge = brownian_bridge(barrier)
    assert theory.probability(bridge) == theory.probability(euler_bridge(barrier)) == 1
    assert theory.equal_levels(bridge).tolist() == [barrier]
    for method in ("crude", "splitting", "i2s"):
        assert theory.relative_variance(bridge, method) == 0
    assert theory.best_alpha(bridge) == (0, 0)
    assert theory.optimal_variance(bridge) == theory.ideal_variance(bridge) == 0


def dense_log_crossing(barrier, dt, floor=-6.0, nodes=400):
    """Propagates the log density itself, by one dense rule from the floor to the barrier."""
    x, weights = special.roots_legendre(nodes)
    half = (barrier - floor) / 2
    grid, log_weights = floor + half * (x + 1), np.log(half * weights)
    states, log_masses, firsts = np.zeros(1), np.zeros(1), []
    for j in range(round(1 / dt)):
        step = stats.norm(states - states / (1 - j * dt) * dt, math.sqrt(dt))
        firsts.append(special.logsumexp(log_masses + step.logsf(barrier)))
        log_density = special.logsumexp(log_masses + step.logpdf(grid[:, None]), axis=1)
        states, log_masses = grid, log_density + log_weights
    return special.logsumexp(firsts)


# The steps 0.28, 0.4 and 0.6 overrun or fall short of time 1, and 1.5 makes a single step.
@pytest.mark.parametrize(
    ("barrier", "dt"),
    [(0.01, 0.02), (1.3, 0.03), (5, 0.28), (2, 0.4), (1, 0.6), (1, 1.5), (25, 0.05)],
)
def test_euler_probability_matches_dense_propagation(barrier, dt):
    found = theory.log_probability(euler_bridge(barrier, dt))
    assert found == approx(dense_log_crossing(barrier, dt), abs=1e-6)


@pytest.mark.parametrize(("barrier", "dt"), [(0.02, 0.002), (0.6, 0.013), (0.3, 0.3), (-0.2, 0.22)])
def test_euler_probabilities_match_simulation(barrier, dt):
    rng, n = np.random.default_rng(1), 40_000
    x, highest = np.zeros(n), np.zeros(n)
    for j in range(round(1 / dt)):
        x += -x / (1 - j * dt) * dt + math.sqrt(dt) * rng.standard_normal(n)
        highest = np.maximum(highest, x)
    for monitor, scores in [("discrete", highest), ("final", x)]:
        p = theory.probability(euler_bridge(barrier, dt, monitor))
        assert abs(np.mean(scores >= barrier) - p) <= 4 * math.sqrt(p * (1 - p) / n)


def test_interpolated_fine_chain_matches_propagation():
    found = theory.log_probability(euler_bridge(3, dt=1.5e-4))
    assert found == approx(bridge_euler._propagate(3, 1.5e-4), abs=1e-6)


def test_very_fine_chain_acts_as_a_raised_barrier():
    dt = 1e-10
    shift = -special.zeta(0.5) * math.sqrt(dt / (2 * math.pi))
    loss = theory.log_probability(euler_bridge(3, dt)) + 18
    assert loss == approx(18 - 2 * (3 + shift) ** 2, rel=1e-3)


def brute_force_variances(levels, alpha):
    """Theorem 1 for t^−α and for the optimal potentials, on a product grid of passage times."""
    barrier, log_step = levels[-1], 0.2
    gains = np.exp(np.arange(-14, 8, log_step))
    r, mass, product = np.ones(()), np.ones(()), np.ones(())
    i2s = optimal = 0.0
    for x, level in pairwise([0, *levels]):
        d = (level - x) * r[..., None]
        density = (
            d / np.sqrt(2 * np.pi * gains**3) * np.exp(-((d + level * gains) ** 2) / gains / 2)
        )
        step, r = density * gains * log_step, r[..., None] + gains
        finish = np.exp(-2 * barrier * (barrier - level) * r + 2 * barrier**2)  # u / P
        square = (step * finish**2).sum(axis=-1)
        i2s += (mass * product).sum() * (mass * square / product).sum() - 1
        optimal += (mass * np.sqrt(square)).sum() ** 2 - 1
        mass, product = mass[..., None] * step, product[..., None] * (1 - 1 / r) ** -alpha
    return i2s, optimal


@pytest.mark.parametrize(
    ("levels", "alpha"),
    [
        ([0.3, 1.1, 1.5], 0),
        ([0.3, 1.1, 1.5], 0.4),
        ([0.3, 1.1, 1.5], -0.7),
        ([0.9, 0.95, 2.5], 3),
        ([0.15, 0.3, 0.5], 1),
        ([2, 3], 6),
    ],
)
def test_uneven_levels_match_brute_force(levels, alpha):
    i2s, optimal = brute_force_variances(levels, alpha)
    assert i2s_variance(levels, alpha) == approx(i2s, rel=1e-5)
    assert theory.optimal_variance(brownian_bridge(levels[-1]), levels) == approx(optimal, rel=1e-5)


def run_i2s(levels, alpha, n, rng):
    r, weight = np.ones(n), np.ones(n)
    for x, level in pairwise([0, *levels]):
        d = (level - x) * r
        hit = rng.random(n) < np.exp(-2 * level * d)
        r, weight = r[hit] + rng.wald(d[hit] / level, d[hit] ** 2), weight[hit]
        estimate = weight.sum() / n
        a = (1 - 1 / r) ** -alpha
        copies = rng.multinomial(n, a / a.sum())
        r, weight = r.repeat(copies), (weight / a * a.sum() / n).repeat(copies)
    return estimate


def test_the_variance_is_that_of_real_runs():
    levels, alpha, n, rng = [0.4, 0.6, 1.0, 1.2], 0.8, 500, np.random.default_rng(1)
    estimates = np.array([run_i2s(levels, alpha, n, rng) for _ in range(4000)])
    squares = n * (estimates / math.exp(-2 * 1.2**2) - 1) ** 2
    tolerance = 4 * stats.sem(squares)
    assert squares.mean() == approx(i2s_variance(levels, alpha), abs=tolerance)
    assert squares.mean() != approx(i2s_variance(levels, 0), abs=tolerance)


def test_one_level_is_crude_sampling():
    bridge = brownian_bridge(1.5)
    crude = approx(theory.relative_variance(bridge, "crude"))
    assert i2s_variance([1.5], 0.3) == crude
    assert theory.optimal_variance(bridge, [1.5]) == crude
    assert theory.ideal_variance(bridge, [1.5]) == crude
    assert theory.best_alpha(bridge, [1.5]) == (0, crude)


def test_levels_passed_at_the_start_add_nothing():
    assert i2s_variance([-1, 0, 1, 2], 0.3) == i2s_variance([1, 2], 0.3)


def test_nearly_equal_levels_select_twice_on_one_time():
    # The middle stage adds E[T^−α] E[u² T^α] / P² − 1, and the last sees T^−2α.
    alpha, gain = 0.4, stats.invgauss(1)  # of r, on the way to level 1
    selected = gain.expect(lambda s: (1 + 1 / s) ** alpha)
    weighted = gain.expect(lambda s: (1 + 1 / s) ** -alpha * math.exp(-8 * (1 + s) + 16))
    expected = i2s_variance([1, 2], 2 * alpha) + math.exp(-4) * selected * weighted - 1
    assert i2s_variance([1, 1 + 1e-10, 2], alpha) == approx(expected, rel=1e-6)


def test_variances_beyond_floats_are_infinite():
    assert i2s_variance([1, 2, 3], 500) == math.inf
    assert i2s_variance([30], 0.05) == math.inf


def test_best_alpha_may_be_large():
    best = theory.best_alpha(brownian_bridge(4), [2, 4])
    assert best.alpha > 1
    assert best.variance < min(i2s_variance([2, 4], best.alpha + gap) for gap in (-0.01, 0.01))


@pytest.mark.parametrize("model", [brownian_bridge(0.1), brownian_bridge(2.7), euler_bridge(3.3)])
def test_equal_levels(model):
    levels = theory.equal_levels(model)
    chances = np.exp(-2 * np.diff(levels**2, prepend=0))
    assert levels[-1] == model.threshold
    assert chances == approx(chances[0])
    assert 0.6 ** len(levels) <= chances.prod() < 0.6 ** (len(levels) - 1)


@pytest.mark.parametrize(("options", "count"), [({}, 15), ({"success": 0.1, "pilot": 50}, 3)])
def test_adaptive_levels_are_those_of_a_large_pilot(options, count):
    success = options.get("success", 0.6)
    levels = [*(math.sqrt(-math.log(success**k) / 2) for k in range(1, count + 1)), 2]
    found = theory.relative_variance(brownian_bridge(2), "i2s", **options)
    assert found == approx(i2s_variance(levels, 0.05))


def test_options_at_their_defaults_change_nothing():
    options = {
        "resampling": "multinomial",
        "importance": None,
        "potential": None,
        "entrances": True,
    }
    bridge = brownian_bridge(1)
    found = theory.relative_variance(bridge, "i2s", **options)
    assert found == theory.relative_variance(bridge, "i2s")


@pytest.mark.parametrize(
    ("method", "options", "reason"),
    [
        ("ams", {}, "no variance theory for the method 'ams'"),
        ("crude", {"levels": "equal"}, "unknown option of crude"),
        ("splitting", {"alpha": 0.1}, "unknown option of splitting"),
        ("i2s", {"alhpa": 0.1}, "did you mean 'alpha'"),
        ("i2s", {"alpha": math.nan}, "finite"),
        ("i2s", {"alpha": 1e9}, "cannot resolve"),
        ("i2s", {"potential": lambda k, x, t: 1.0}, "potential"),
        ("splitting", {"importance": lambda x, t: x[0]}, "importance"),
        ("splitting", {"resampling": "systematic"}, "multinomial"),
        ("splitting", {"success": 1}, "between 0 and 1"),
        ("splitting", {"success": 1 - 1e-12}, "too many"),
        ("splitting", {"levels": "even"}, "unknown levels"),
        ("splitting", {"levels": [1, 1, 2]}, "increase"),
        ("splitting", {"levels": [math.nan, 2]}, "finite"),
        ("splitting", {"levels": [1, 1.5]}, "end at the threshold"),
        ("splitting", {"levels": []}, "end at the threshold"),
    ],
)
def test_options_without_a_theory_are_refused(method, options, reason):
    with pytest.raises(ValueError, match=reason):
        theory.relative_variance(brownian_bridge(2), method, **options)


def splitting_variance(model):
    return theory.relative_variance(model, "splitting")


def test_the_last_level_need_meet_the_threshold_only_to_rounding():
    exact = splitting_at([0.1, 0.2, 0.3])
    assert splitting_at([0.1, 0.2, 0.1 + 0.2]) == splitting_at([0.1, 0.2, 0.3 - 1e-16]) == exact


def splitting_at(levels):
    return theory.relative_variance(brownian_bridge(0.3), "splitting", levels=levels)


ASKS = (splitting_variance, theory.best_alpha, theory.optimal_variance, theory.ideal_variance)


@pytest.mark.parametrize(
    ("ask", "model", "reason"),
    [
        *((ask, euler_bridge(2), 'monitor="continuous"') for ask in ASKS[2:]),
        *((ask, euler_bridge(2, monitor="final"), 'monitor="final"') for ask in ASKS),
        *((ask, gaussian_walk(15), "gaussian_walk has no") for ask in (*ASKS[:2], ASKS[3])),
    ],
)
def test_models_without_a_variance_theory_are_refused(ask, model, reason):
    with pytest.raises(ValueError, match=reason):
        ask(model)


@pytest.mark.parametrize("ask", [theory.probability, theory.equal_levels, theory.best_alpha])
def test_a_changed_model_has_no_theory(ask):
    with pytest.raises(ValueError, match="only the models of"):
        ask(dataclasses.replace(brownian_bridge(2), start=(1.0,)))


def test_wrong_types_are_refused():
    with pytest.raises(TypeError, match="must be a model"):
        theory.probability(brownian_bridge)
    with pytest.raises(TypeError, match="sequence"):
        theory.ideal_variance(brownian_bridge(2), levels=10)


def test_the_theory_stands_apart_from_what_it_checks():
    program = (
        "import sys, rarebench as rb;"
        "rb.theory.relative_variance(rb.models.brownian_bridge(2), 'splitting');"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"rarebench.engine", "rarebench.methods", "numba", "scipy"} & set(loaded)

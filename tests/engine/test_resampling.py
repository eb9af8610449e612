import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from support import seeded

from rarebench.engine.bulk import BLOCK, PART
from rarebench.engine.resampling import SCHEMES, keep_survivors, multinomial, residual, systematic
from rarebench.engine.weights import add_by, log_sum, log_sums_by, shares, weigh

log_weights = st.lists(st.floats(-800, 800) | st.just(-np.inf), min_size=1, max_size=50).filter(
    lambda logs: max(logs) > -np.inf
)


def children(scheme, weights, n, rng):
    return np.bincount(scheme(weights, n, rng), minlength=len(weights))


@seeded
@given(log_weights, st.integers(0, 100), st.integers(0, 2**32))
def test_invariants(logs, extra, seed):
    weights, n, rng = shares(np.array(logs)), len(logs) + extra, np.random.default_rng(seed)
    for scheme in SCHEMES.values():
        counts = children(scheme, weights, n, rng)
        assert counts.sum() == n
        assert not counts[weights == 0].any()
    assert (abs(children(systematic, weights, n, rng) - n * weights) < 1 + 1e-9).all()
    assert (children(residual, weights, n, rng) > n * weights - 1 - 1e-9).all()
    assert children(keep_survivors, weights, n, rng)[weights == weights.max()].all()


@seeded
@given(log_weights)
def test_log_sum(logs):
    assert log_sum(np.array(logs)) == pytest.approx(special.logsumexp(logs), abs=1e-12)


@pytest.mark.parametrize("scheme", SCHEMES.values())
def test_children_are_in_proportion_to_weight(scheme):
    weights, n, rng = np.array([0.02, 0.41, 0.0, 0.13, 0.3, 0.14]), 7, np.random.default_rng(1)
    counts = np.array([children(scheme, weights, n, rng) for _ in range(20_000)])
    error = counts.std(axis=0) / np.sqrt(len(counts))
    assert (abs(counts.mean(axis=0) - n * weights) <= 4 * error).all()


@pytest.mark.parametrize("weights", [[0.1, 0.6, 0.3], [0.25] * 4])
def test_multinomial_has_the_variance_that_the_theory_assumes(weights):
    weights, n, rng = np.array(weights), 5, np.random.default_rng(2)
    counts = np.array([children(multinomial, weights, n, rng) for _ in range(20_000)])
    squares = (counts - n * weights) ** 2
    error = squares.std(axis=0) / np.sqrt(len(counts))
    assert (abs(squares.mean(axis=0) - n * weights * (1 - weights)) < 4 * error).all()


def uneven_weights(size):
    """Rough and flat stretches, whole blocks of zeros, and a weight that dwarfs its neighbours."""
    rng = np.random.default_rng(3)
    weights = rng.lognormal(0, 2, size) * (rng.random(size) < 0.8)
    weights[BLOCK : 3 * BLOCK], weights[4 * BLOCK : 6 * BLOCK], weights[-2 * BLOCK :] = 0, 5, 0
    weights[7 * BLOCK + 9] = weights.sum() / 20
    return weights / weights.sum()


def test_multinomial_counts_over_many_blocks_fit_their_law():
    weights, n = uneven_weights(PART + 5000), 2_000_000
    counts = children(multinomial, weights, n, np.random.default_rng(4))
    assert counts.sum() == n
    assert not counts[weights == 0].any()
    # Particles, and then whole blocks, whose counts must be as random as any.
    for groups in (np.arange(len(weights)), np.arange(len(weights)) // BLOCK):
        seen, expected = np.bincount(groups, counts), np.bincount(groups, n * weights)
        seen, expected = seen[expected > 5], expected[expected > 5]
        variance = (2 + 1 / expected).sum()
        assert abs(((seen - expected) ** 2 / expected).sum() - len(seen)) < 4 * variance**0.5


@pytest.mark.parametrize("n", [1, 777, 200_001])
def test_systematic_over_many_blocks_is_one_comb(n):
    weights = uneven_weights(PART + 5000)
    teeth = (np.random.default_rng(5).random() + np.arange(n)) / n
    expected = np.searchsorted(weights.cumsum(), teeth)
    assert (systematic(weights, n, np.random.default_rng(5)) == expected).all()


@pytest.mark.parametrize("weights", [[0.0, 0.0], [1.0, np.nan], [1.0, np.inf]])
@pytest.mark.parametrize("scheme", [multinomial, systematic])
def test_weights_that_are_no_law_are_refused(scheme, weights):
    with pytest.raises(ValueError, match="finite weights"):
        scheme(np.array(weights), 3, np.random.default_rng(0))


def test_weights_are_exact_to_rounding():
    logs = np.r_[-700 * np.random.default_rng(6).random(2 * PART), np.zeros(3 * BLOCK), -np.inf]
    found, exact = weigh(logs + 5), np.exp(logs + 5 - 5)
    np.testing.assert_allclose(found.relative, exact, rtol=1e-15)
    assert found.log_sum == pytest.approx(5 + np.log(exact.sum()), rel=1e-14)
    assert found.effective_size == pytest.approx(exact.sum() ** 2 / (exact**2).sum(), rel=1e-13)


@seeded
@given(log_weights, st.integers(0, 2**32))
def test_sums_by_group(logs, seed):
    logs, groups = np.array(logs), np.random.default_rng(seed).integers(4, size=len(logs))
    exact = np.full(5, -np.inf)
    np.logaddexp.at(exact, groups, logs)
    found = log_sums_by(groups[::2], logs[::2], 5)
    add_by(found, groups[1::2], logs[1::2])
    np.testing.assert_allclose(found, exact, atol=1e-12)

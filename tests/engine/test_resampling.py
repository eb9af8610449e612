import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from support import seeded

from rarebench.engine.resampling import SCHEMES, keep_survivors, multinomial, residual, systematic
from rarebench.engine.weights import log_sum, shares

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

"""Selection. Every scheme gives particle i, on average, n wᵢ / Σw of the n children."""

from collections.abc import Callable

import numpy as np

from rarebench.engine.compiler.native import native

Generator = np.random.Generator
IN_CACHE = 2**17  # more particles than this are much faster to copy in order


@native("int64[::1](float64[::1], float64[::1], float64)")
def _invert(weights: np.ndarray, gaps: np.ndarray, slack: float) -> np.ndarray:
    """The parents at points that lie `gaps` apart, with `slack` after the last, on the weights."""
    parents = np.empty(len(gaps), np.int64)
    edges, points = np.cumsum(weights), np.cumsum(gaps)
    last = np.searchsorted(edges, edges[-1])  # rounding must not reach a zero weight at the end
    if len(gaps):
        points *= edges[-1] / (points[-1] + slack)
    parent = child = 0
    while child < len(points):  # a merge with no branch for the processor to mispredict
        parents[child] = parent
        beyond = (points[child] >= edges[parent]) & (parent < last)
        parent, child = parent + beyond, child + (not beyond)
    return parents


def multinomial(weights: np.ndarray, n: int, rng: Generator) -> np.ndarray:
    if n <= IN_CACHE and weights.min() == weights.max():
        return rng.integers(len(weights), size=n)
    # Sorted uniforms lie exponential gaps apart, so they need no sort.
    return _invert(weights, rng.standard_exponential(n), rng.standard_exponential())


def systematic(weights: np.ndarray, n: int, rng: Generator) -> np.ndarray:
    gaps = np.ones(n)
    gaps[0] = rng.random()
    return _invert(weights, gaps, 1 - gaps[0])


def residual(weights: np.ndarray, n: int, rng: Generator) -> np.ndarray:
    fraction, whole = np.modf(weights * (n / weights.sum()))
    certain = np.repeat(np.arange(len(weights)), whole.astype(int))
    return np.concatenate([certain, multinomial(fraction, n - len(certain), rng)])


def keep_survivors(weights: np.ndarray, n: int, rng: Generator) -> np.ndarray:
    """Keeps particle i with probability wᵢ / max w, and draws the rest by weight."""
    kept = np.flatnonzero(rng.random(len(weights)) * weights.max() < weights)
    return np.concatenate([kept, multinomial(weights, n - len(kept), rng)])


SCHEMES: dict[str, Callable[[np.ndarray, int, Generator], np.ndarray]] = {
    scheme.__name__: scheme for scheme in (multinomial, systematic, residual, keep_survivors)
}

"""Two searches of the unit cube. Each yields batches of points, and is sent their values.

A search ends when its population has converged.
"""

import math
from collections.abc import Callable, Generator

import numpy as np

from rarebench.engine import blas

Search = Generator[np.ndarray, np.ndarray, None]
CENTRAL = 0.03  # the share of moves that leave from the centre
TOLERANCE, RESOLUTION = 1e-7, 1e-14


def splitting(n: int, d: int, rng: np.random.Generator) -> Search:
    """Keeps the better points, and regrows the rest by Metropolis moves under their worst value.

    A move adds the difference of two survivors, as in ter Braak's differential-evolution chains.
    So it has the scale and shape of the level set, and can carry a point from basin to basin.
    """
    u = rng.random((n, d))
    values = yield u
    m = max(4, n // 4)
    converged = _Convergence()
    while True:
        order = np.argsort(values, kind="stable")
        u, values = u[order], values[order]
        survivors, level = u[:m], values[m]
        if converged(survivors, values[: m + 1]):
            return
        for first in range(m, n, m):
            new, previous = slice(first, first + m), slice(first - m, min(first, n - m))
            u[new], values[new] = u[previous], values[previous]
            for _ in range(2):
                # Some leave from the survivors' centre, where a funnel of basins has its bottom.
                central = rng.random((len(u[new]), 1)) < CENTRAL
                starts = np.where(central, survivors.mean(axis=0), u[new])
                proposal = _folded(starts + _jumps(survivors, len(starts), rng))
                proposed = yield proposal
                accepted = np.flatnonzero(proposed <= level)
                u[first + accepted] = proposal[accepted]
                values[first + accepted] = proposed[accepted]


def _jumps(survivors: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Half in all coordinates and half in one or two; a third at full length, the rest shorter."""
    m, d = survivors.shape
    first = rng.integers(m, size=count)
    differences = survivors[first] - survivors[(first + rng.integers(1, m, size=count)) % m]
    moved = rng.random((count, d)) < np.where(rng.random((count, 1)) < 0.5, 1, 0.5 / d)
    moved[np.arange(count), rng.integers(d, size=count)] = True
    lengths = np.exp(-3 * rng.random((count, 1))) * 1.5 / np.sqrt(moved.sum(axis=1, keepdims=True))
    jumps = moved * differences * np.where(rng.random((count, 1)) < 1 / 3, 1, lengths)
    # A few go far along one coordinate, to basins that the survivors have all left.
    far = np.flatnonzero(rng.random(count) < 0.15)
    jumps[far] = 0
    jumps[far, rng.integers(d, size=len(far))] = rng.normal(0, 0.2, len(far))
    return jumps


def cross_entropy(n: int, d: int, rng: np.random.Generator) -> Search:
    """Draws from a normal law, and moves that law part of the way to the best draws."""
    u = rng.random((n, d))
    values = yield u
    m = max(4, n // 10)
    mean, covariance = np.full(d, 0.5), np.eye(d) / 12
    pull = min(0.7, m / (d * (d + 1) / 4))  # few points tell little of a large covariance
    converged = _Convergence()
    while True:
        best = np.argsort(values, kind="stable")[:m]
        if converged(u[best], values[best]):
            return
        # About the old mean, which stretches the law along a slope rather than stalling on it.
        steps, mean = u[best] - mean, u[best].mean(axis=0)
        with blas.single_threaded():
            covariance += pull * (steps.T @ steps / m - covariance)
            variances, axes = np.linalg.eigh(covariance)
            u = _folded(mean + rng.standard_normal((n, d)) * np.sqrt(abs(variances)) @ axes.T)
        values = yield u


def _folded(u: np.ndarray) -> np.ndarray:
    """Reflected at the faces of the cube."""
    return np.abs(u - 2 * np.round(u / 2))


class _Convergence:
    """The best points coincide; or their values have been tied for long, as on a flat bottom."""

    def __init__(self) -> None:
        self._ties = 0

    def __call__(self, u: np.ndarray, values: np.ndarray) -> bool:
        is_tied = math.isclose(values[0], values[-1], rel_tol=1e-12)
        self._ties = self._ties + 1 if is_tied else 0
        # Within very wide bounds, points that seem to coincide can still differ much in value.
        is_level = math.isclose(values[0], values[-1], rel_tol=1e-6, abs_tol=1e-6)
        return self._ties == 3 or np.ptp(u, axis=0).max() < (TOLERANCE if is_level else RESOLUTION)


MINIMISERS: dict[str, Callable[[int, int, np.random.Generator], Search]] = {
    "splitting": splitting,
    "cross_entropy": cross_entropy,
}

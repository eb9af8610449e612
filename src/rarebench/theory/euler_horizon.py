"""An Euler chain that runs for a fixed number of steps."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rarebench.theory.euler import EulerClimb

TINY = 1e-280  # a probability above this has lost nothing to underflow
MOST_PRODUCTS = 3e10


class Step(NamedTuple):
    """The moves from each node, and then from the start."""

    near: np.ndarray  # the nodes within a stride
    log_moves: np.ndarray  # to those
    log_hit: np.ndarray
    moves: csr_array  # to all nodes
    hit: np.ndarray


Steps = Callable[[int], Step]


@dataclass(frozen=True, kw_only=True)
class Horizon(EulerClimb):
    steps: int
    autonomous: bool = True  # whether the drift is the same at all times

    def log_probability(self, ceiling: float | None = None) -> float:
        """Given a ceiling that no path need pass, only the last state counts."""
        final = ceiling is not None
        _, step = self._chain([self.threshold if ceiling is None else ceiling], passes=10)
        if (probability := deque(self._finishes(step, final), 1)[0][-1]) > TINY:
            return min(0.0, math.log(probability))

        self.require(30 * step(0).near.size * self.steps, MOST_PRODUCTS)
        log_u = step(self.steps - 1).log_hit
        for j in reversed(range(self.steps - 1)):
            terms = step(j).log_moves + log_u[step(j).near]
            top = terms.max(axis=1)
            # Exponentials that underflow are slow.
            log_u = top + np.log(np.exp(np.maximum(terms - top[:, None], -50)).sum(axis=1))
            if not final:
                log_u = np.logaddexp(log_u, step(j).log_hit)
        return float(log_u[-1])

    def log_chances(self, levels: np.ndarray) -> np.ndarray:
        x, step = self._chain(levels, passes=len(levels))
        chances = sum(flows.sum(axis=0) for flows, _ in self._entrances(x, step, levels, 0.0))
        return np.log(_representable(np.asarray(chances)))

    def moments(self, levels: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        x, step = self._chain(levels, passes=len(levels) * (2 if alpha else 1))
        self.require(len(x) * self.steps, 5e7)
        finishes = [np.zeros(len(x) + 1), *self._finishes(step)]
        probability = _representable(finishes.pop()[-1])
        if abs(alpha) * len(levels) * math.log(self.steps) > -math.log(TINY):
            raise ValueError(f"the quadrature cannot resolve alpha = {alpha} on so many levels")

        favoured = self._entrances(x, step, levels, alpha)
        opposed = self._entrances(x, step, levels, -alpha)
        masses, squares = np.zeros((2, len(levels)))
        for flows, a in favoured:
            masses += a * flows.sum(axis=0)
            u = np.append(finishes.pop()[:-1], 1.0)[-len(flows) :] / math.sqrt(probability)
            squares += u**2 @ (next(opposed)[0] if alpha else flows)
        return np.log(masses), np.log(squares) - math.log(probability)

    def _finishes(self, step: Steps, final: bool = False) -> Iterator[np.ndarray]:
        """The chances of the event with 1, 2, … steps to go."""
        yield (u := step(self.steps - 1).hit)
        for j in reversed(range(self.steps - 1)):
            u = step(j).moves @ u[:-1] + (0 if final else step(j).hit)
            yield u

    def _entrances(
        self, x: np.ndarray, step: Steps, levels: np.ndarray, alpha: float
    ) -> Iterator[tuple[np.ndarray, float]]:
        """For each step, E[Π_{p<k} a_p; level k is entered now, at x], and the present a.

        The rows are the nodes above the first level, and then the threshold.
        """
        k = np.arange(len(levels))
        high = slice(x.searchsorted(levels[0]), None)
        passed = np.append(levels.searchsorted(x[high]), len(levels))
        enters, rows = k < passed[:, None], np.arange(len(passed) - 1)
        gaps = k - k[:, None]
        waiting = np.zeros((len(x) + 1, len(levels)))  # by the level that a path is to pass next
        waiting[-1, 0] = 1
        for j in range(self.steps):
            waiting[:-1], waiting[-1] = step(j).moves.T @ waiting, step(j).hit @ waiting
            a = ((j + 1) / math.sqrt(self.steps)) ** -alpha
            flows = waiting[high] @ np.triu((a**k)[gaps]) * enters
            waiting[high] *= ~enters
            waiting[high][rows, passed[:-1]] += a * flows[rows, passed[:-1] - 1]
            yield flows, a

    def _chain(self, edges: list[float] | np.ndarray, passes: int) -> tuple[np.ndarray, Steps]:
        x, weights = self.nodes(edges)
        log_weights = np.log(weights)
        band = int((x.searchsorted(x + 2 * self.stride) - np.arange(len(x))).max())
        self.require(len(x) * band, 1e7)
        self.require(max(len(x) * band, 2e4) * self.steps * max(passes, 3), MOST_PRODUCTS)

        @lru_cache(maxsize=1)
        def step(j: int) -> Step:
            means = self.means(x, j)
            first = np.minimum(x.searchsorted(means - self.stride), len(x) - band)
            near = first[:, None] + np.arange(band)
            gaps = x[near] - means[:, None]
            log_moves, log_hit = self.log_density(gaps) + log_weights[near], self.log_hit(means)
            within = np.abs(gaps) < self.stride
            ends = np.append(0, within.sum(axis=1).cumsum())
            moves = csr_array((np.exp(log_moves[within]), near[within], ends), (len(means), len(x)))
            return Step(near, log_moves, log_hit, moves, np.exp(log_hit))

        return x, (lambda j: step(0)) if self.autonomous else step


def _representable(chances: np.ndarray) -> np.ndarray:
    if chances.min() < TINY:
        raise ValueError(f"with a horizon, levels and variances are known only for P above {TINY}")
    return chances

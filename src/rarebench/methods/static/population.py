"""Static multilevel splitting: a population that climbs through nested sets of rising score."""

import math
from typing import NamedTuple

import numpy as np

from rarebench.blackbox.calls import Calls
from rarebench.engine.normals import standard_normal

ACCEPTANCE = 0.4
INERTIA = 30  # in moves
ENOUGH_ABOVE_A_TIE = 20


class Level(NamedTuple):
    """The points above a score, and those tied with it that lie beyond a squared radius.

    Any nested sets that hold the event will do. On a plateau the score shows no way up, and the
    radius leads outward, where rare events are.
    """

    score: float
    radius: float = math.inf
    is_blind: bool = False  # hardly any point was seen above the tie

    def holds(self, z: np.ndarray, scores: np.ndarray) -> np.ndarray:
        above = scores > self.score
        if self.radius < math.inf and (tied := scores == self.score).any():
            above[tied] = radii(z[tied]) > self.radius
        return above


EVERYWHERE = Level(-math.inf, -1.0)


class Population(NamedTuple):
    """Points of the standard normal law given `level`, which has probability exp(log_mass)."""

    z: np.ndarray
    scores: np.ndarray
    families: np.ndarray  # a label for each founder's descendants; 0 for the founders themselves
    founders: int  # the size of the first population
    level: Level
    log_mass: float
    least_variance: float  # of log_mass, had all the points been independent

    def __len__(self) -> int:
        return len(self.scores)


def radii(z: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", z, z)


def _as_items(z: np.ndarray) -> np.ndarray:
    """Each row as one item, which NumPy copies much faster."""
    return z.view(f"V{z.itemsize * z.shape[1]}")[:, 0]


def _renumbered(labels: np.ndarray) -> np.ndarray:
    """In the same order, from 0 and with no gaps."""
    return np.cumsum(np.bincount(labels) > 0)[labels] - 1


def level_keeping(count: int, z: np.ndarray, scores: np.ndarray) -> Level:
    """The level with `count` points above it, or fewer if it falls among copies of one point.

    Ties are always cut by the radius. To leap over a tie only when enough points lie above it
    would be to stop on good luck, which biases the estimate upward.
    """
    score = float(np.partition(scores, -count - 1)[-count - 1])
    above, distances = np.count_nonzero(scores > score), np.sort(radii(z[scores == score]))
    if (radius := float(distances[above - count - 1])) == distances[-1]:
        if above or (len(distances) == len(scores) and distances[0] == radius):
            return Level(score)
        radius = math.nextafter(radius, -1)  # the copies are all that there is to go on with
    return Level(score, radius, is_blind=int(above) < min(count / 2, ENOUGH_ABOVE_A_TIE))


def found(calls: Calls, n: int, rng: np.random.Generator) -> Population:
    z = standard_normal(rng, (n, calls.model.dimension))
    return Population(z, calls(z), np.zeros(n, int), n, EVERYWHERE, 0.0, 0.0)


class Kernel:
    """Metropolis moves z′ = ρz + σξ with ρ² + σ² = 1, which keep the normal law in any dimension.

    So a move is accepted whenever it stays above the level. σ follows the acceptance rate.
    """

    def __init__(self, calls: Calls, moves: int, rng: np.random.Generator) -> None:
        self._calls, self._moves, self._rng = calls, moves, rng
        self._step, self._trend = 0.7, 1.0

    def regrow(self, old: Population, level: Level, passed: np.ndarray, n: int) -> Population:
        """Each point that passed starts a chain, and every state of the chains is kept."""
        seeds = self._rng.permutation(np.flatnonzero(passed))
        m, families = len(seeds), seeds if old.level is EVERYWHERE else old.families[seeds]
        z, scores = np.empty((n, old.z.shape[1])), np.empty(n)
        z[:m], scores[:m] = old.z.take(seeds, axis=0), old.scores[seeds]
        # A level is likely to need the step cut as the last one did. Points that stuck while the
        # step caught up would be copied at level after level.
        last, depth = self._step, math.log(len(old) / m)
        self._step *= self._trend**depth
        for first in range(m, n, m):
            new, previous = slice(first, first + m), slice(first - m, min(first, n - m))
            z[new], scores[new] = z[previous], scores[previous]
            for _ in range(self._moves):
                self._move(z[new], scores[new], level)
        if depth > 1:
            self._trend = min(1.0, self._step / last) ** (1 / depth)
        return Population(
            z,
            scores,
            np.resize(_renumbered(families), n),
            old.founders,
            level,
            old.log_mass + math.log(m / len(old)),
            old.least_variance + 1 / m - 1 / len(old),
        )

    def _move(self, z: np.ndarray, scores: np.ndarray, level: Level) -> None:
        proposal = standard_normal(self._rng, z.shape)
        proposal *= self._step
        proposal += math.sqrt(1 - self._step**2) * z
        proposed = self._calls(proposal)
        accepted = level.holds(proposal, proposed)
        np.copyto(_as_items(z), _as_items(proposal), where=accepted)
        np.copyto(scores, proposed, where=accepted)
        # Slowly for few chains, each of which would otherwise steer its own step.
        ratio = (np.count_nonzero(accepted) / ACCEPTANCE + INERTIA) / (len(z) + INERTIA)
        self._step = min(1.0, max(1e-12, self._step * ratio))

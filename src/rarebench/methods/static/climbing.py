"""The loop of static splitting: choose a level, size the next population, and regrow."""

import bisect
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special

from rarebench import checks
from rarebench.blackbox.calls import Calls
from rarebench.methods.static.population import Kernel, Level, Population, found, level_keeping

DECADE = math.log(10)
USUAL_DEPTH = 6 * DECADE  # a depth is −ln P
PATIENCE = 20 * DECADE
DEEPEST = 300 * DECADE
FEWEST = 10  # points in a population that a budget has shrunk


class Climb:
    """The settings of a climb. Iterating `stages` makes one."""

    def __init__(self, success: Any = 0.1, moves: Any = None, levels: Any = None) -> None:
        if isinstance(success, str):
            checks.one_of("success", success, ("last_particle",))
        self._success = 1.0 if isinstance(success, str) else checks.fraction("success", success)
        # The more survivors there are, the shorter are their chains, so the more each must move.
        usual = max(1, round(10 * self._success))
        self._moves = usual if moves is None else checks.whole("moves", moves)
        self._levels = levels

    def stages(
        self, calls: Calls, n: int, rng: np.random.Generator, to_go: Callable[[Population], float]
    ) -> Iterator[tuple[Population, Level, np.ndarray]]:
        """Each population, the next level, and who passes it; until none does, or calls run out.

        `to_go` forecasts the depth that remains, by which a budget is shared out.
        """
        kernel = Kernel(calls, self._moves, rng)
        share = max(FEWEST, calls.left / (1 + self._calls_per_point(USUAL_DEPTH, 0)))
        population = found(calls, int(min(n, share, calls.left)), rng)
        for stage in range(len(self._levels)) if self._levels else range(2**63):
            level = self._next_level(population, stage)
            passed = level.holds(population.z, population.scores)
            yield population, level, passed
            survivors, size = int(np.count_nonzero(passed)), len(population)
            if calls.left < math.inf:
                if self._success <= 0.5:
                    share = calls.left / self._calls_per_point(to_go(population), stage + 1)
                    size = int(min(n, max(share, 3 * survivors, FEWEST)))
                size = min(size, survivors + int(calls.left) // self._moves)
                calls.ran_out = survivors > 0 and size < min(2 * survivors, len(population))
            if calls.ran_out or not survivors:
                return
            population = kernel.regrow(population, level, passed, size)

    def _next_level(self, population: Population, stage: int) -> Level:
        if self._levels:
            return Level(self._levels[stage], -1.0)
        if (n := len(population)) == 1:
            return Level(math.inf)
        count = min(n - 1, max(min(FEWEST, n) // 2, round(self._success * n)))
        return level_keeping(count, population.z, population.scores)

    def _calls_per_point(self, depth: float, stage: int) -> float:
        if self._levels:
            return self._moves * max(1, len(self._levels) - 1 - max(stage - 1, 0))
        success = min(self._success, 0.999)
        return self._moves * (1 - success) * max(1, depth / -math.log(success))


def depth_to(threshold: float, population: Population) -> float:
    """A cautious forecast, as if the score were linear in a normal."""
    fractions = np.array([0.6, 0.05])
    low, high = np.quantile(population.scores, 1 - fractions, method="nearest").tolist()
    near, far = -special.ndtri_exp(population.log_mass + np.log(fractions))
    most = max(2 * USUAL_DEPTH + population.log_mass, USUAL_DEPTH / 2)
    if not 0 < high - low < math.inf:
        return most
    sigmas = far + (far - near) * (threshold - high) / (high - low)
    return min(most, population.log_mass - special.log_ndtr(-sigmas))


class Pace:
    """Tells when a climb is hopeless. A score can lie flat and then rise, so it is slow to."""

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self._depths: list[float] = []
        self._scores: list[float] = []

    def is_hopeless(self, population: Population, level: Level) -> bool:
        depth = -population.log_mass
        self._depths.append(depth)
        self._scores.append(level.score)
        if depth < PATIENCE:
            return False
        span = 5 * DECADE
        old, recent = (self._scores[bisect.bisect(self._depths, depth - k * span)] for k in (2, 1))
        rise = level.score - recent
        would_arrive = rise * (DEEPEST - depth) / span >= self._threshold - level.score
        return depth > DEEPEST or not (would_arrive or rise > recent - old)

"""What a run reports besides its estimate: the tail of the score, and points that fail."""

import itertools
import math
from typing import Any

import numpy as np

from rarebench.engine.resampling import SCHEMES
from rarebench.methods import intervals
from rarebench.methods.outcome import Interval
from rarebench.methods.static.population import EVERYWHERE, Population
from rarebench.models.static import Static

SAMPLES = 500
BULK = (1, 0.999, 0.99, 0.95, 0.85)  # where even steps in ln P would be too coarse
MARK = math.log(10) / 8  # the tail's resolution, in ln P


def measure(population: Population, chosen: np.ndarray) -> tuple[float, Interval]:
    """The log of the probability of a set within the population's level, with its interval."""
    return _from_families(population, np.bincount(population.families[chosen]))


def _from_families(
    population: Population, members: np.ndarray, judge: bool = True
) -> tuple[float, Interval]:
    """From the number of points that each family has in the set."""
    count, n = int(members.sum()), len(population)
    log_estimate = population.log_mass + math.log(count / n) if count else -math.inf
    if population.level is EVERYWHERE:
        return log_estimate, intervals.binomial(count, n)
    if not count:
        return log_estimate, intervals.EXTINCT
    families = intervals.Parts(members, population.founders)
    variance = max(families.variance, population.least_variance + 1 / count - 1 / n)
    status = intervals.verdict(families) if judge else ""
    low, high, _ = intervals.around(log_estimate, variance, families, status)
    return log_estimate, Interval(low, min(high, 0), status)


class Tail:
    """P(score >= y), at values y that are about evenly spaced in its logarithm."""

    def __init__(self) -> None:
        self._rows: list[tuple[float, float, float, float]] = []
        self._marks = itertools.chain(np.log(BULK), itertools.count(-MARK, -MARK))
        self._mark = next(self._marks)

    def extend(self, population: Population, least_count: int, threshold: float = math.inf) -> None:
        """Down to where `least_count` points are left, and through the threshold if it is there."""
        n, counts = len(population), []
        while (count := round(n * math.exp(self._mark - population.log_mass))) >= least_count > 0:
            counts.append(min(count, n))
            self._mark = next(self._marks)
        if not counts and threshold == math.inf:
            return
        found = {threshold, *np.sort(population.scores)[n - np.array(counts, int)].tolist()}
        floor = max(population.level.score, self._rows[-1][0] if self._rows else -math.inf)
        heights = sorted(y for y in found if floor < y < math.inf)
        for y, members in zip(heights, _members(population, heights), strict=True):
            log_estimate, interval = _from_families(population, members, judge=False)
            self._rows.append((y, log_estimate, interval.log_low, interval.log_high))

    def finish(self, population: Population, threshold: float) -> None:
        self.extend(population, 10, threshold if population.scores.max() >= threshold else math.inf)

    def log_bound(self, threshold: float) -> float:
        """The least upper bound of any set that holds the event."""
        return min((high for y, _, _, high in self._rows if y <= threshold), default=0.0)

    def records(self) -> dict[str, Any]:
        scores, *logs = np.reshape(self._rows, (-1, 4)).T
        columns = zip(("probability", "ci_low", "ci_high"), np.exp(logs), strict=True)
        return {f"tail_{k}": (("point",), v) for k, v in (("score", scores), *columns)}


def _members(population: Population, heights: list[float]) -> np.ndarray:
    """For each height, how many of each family reach it."""
    width, reached = population.families.max() + 1, np.zeros(len(population), np.int16)
    for y in heights:
        reached += population.scores >= y
    cells = reached.astype(int) * width + population.families
    table = np.bincount(cells, minlength=(len(heights) + 1) * width).reshape(-1, width)
    return table[:0:-1].cumsum(axis=0)[::-1]


def failures(
    model: Static, z: np.ndarray, weights: Any, most: int, rng: np.random.Generator
) -> dict[str, Any]:
    """Up to `most` equally weighted points in the user's units, from weighted rows of normals."""
    if not most:
        return {}
    x = np.empty((0, model.dimension))
    if count := min(most, len(z)):
        if weights is None:
            chosen = rng.permutation(len(z))[:count]
        else:
            chosen = rng.permutation(SCHEMES["systematic"](weights, count, rng))
        x = model._space(z[chosen])
    return {"failure": (("sample", "input"), x)}

"""A check on a climb, which follows the score's slope and so can miss a region that shows none.

A series system whose parts have different units is the common case.
"""

import math

import numpy as np
from scipy import special

from rarebench.blackbox.calls import Calls
from rarebench.engine.normals import standard_normal
from rarebench.engine.weights import log_sum, shares
from rarebench.methods.outcome import Interval
from rarebench.methods.static.mixture import effective
from rarebench.methods.static.sampling import batches

SHARE = 0.1  # of the calls that the climb made
FAR_INPUTS = 2.5  # in a scout, on average
CLIPPED = 4  # of the heaviest weights


def checked(
    interval: Interval, threshold: float, calls: Calls, rng: np.random.Generator
) -> Interval:
    """The interval of ln P(score >= threshold); or a wider one, if scouts find clearly more."""
    n = int(min(SHARE * calls.drawn, calls.left))
    reach = 1 - special.ndtri_exp(min(interval.log_high, math.log(0.1)))
    logs = [np.empty(0)]
    for size in batches(n, calls.model.dimension):
        z = _scouts(size, calls.model.dimension, reach, rng)
        logs.append(_log_weights(z[calls.probe(z) >= threshold], reach) - math.log(n))
    found = np.sort(np.concatenate(logs))
    if len(found) <= CLIPPED:
        return interval
    # Clipping only lowers the sum, and keeps one heavy weight from hiding the others' evidence.
    clipped = np.minimum(found, found[-CLIPPED - 1])
    if _error(clipped) >= 1 or log_sum(clipped) + math.log1p(-_error(clipped)) <= interval.log_high:
        return interval
    return Interval(interval.log_low, min(log_sum(found) + _error(found), 0), "missed_ways")


def _scouts(n: int, dimension: int, reach: float, rng: np.random.Generator) -> np.ndarray:
    """Points with a few inputs spread evenly to ±reach."""
    z = standard_normal(rng, (n, dimension))
    far = np.flatnonzero(rng.random(z.size) < _far_chance(dimension))
    z.put(far, rng.uniform(-reach, reach, len(far)))
    return z


def _log_weights(z: np.ndarray, reach: float) -> np.ndarray:
    """As a scout's other inputs keep their law, its weight is bounded in any dimension."""
    chance = _far_chance(z.shape[1])
    even = math.sqrt(2 * math.pi) / (2 * reach) * np.exp(np.minimum(z * z / 2, 700))
    return -np.log(1 - chance + chance * even * (abs(z) <= reach)).sum(axis=1)


def _far_chance(dimension: int) -> float:
    return min(0.6, FAR_INPUTS / dimension)


def _error(log_weights: np.ndarray) -> float:
    """Two relative standard errors of the sum."""
    return 2 / math.sqrt(effective(shares(log_weights)))

"""The theory of a sum of standard normals that must end at or above the threshold."""

import math

import numpy as np
from scipy.special import log_ndtr

from rarebench.models.kinds import Chain
from rarebench.theory import orthant
from rarebench.theory.walk_particles import Walk


def log_probability(model: Chain) -> float:
    assert model.horizon is not None
    return log_ndtr(-model.threshold / math.sqrt(model.horizon))


def walk(model: Chain) -> Walk:
    assert model.horizon is not None
    a, n = model.threshold, int(model.horizon)

    def log_square(z: np.ndarray, now: int, then: int) -> np.ndarray:
        # u² is the chance that two walks, which part only then, both finish.
        return orthant.log_orthant((a - z) / math.sqrt(n - now), (then - now) / (n - now))

    def optimal(z: np.ndarray, k: int) -> np.ndarray:
        return orthant.tabulated((a - z) / math.sqrt(n - k), 1 / (n - k)) / 2

    def chernoff(z: np.ndarray, k: int) -> np.ndarray:
        return -(np.maximum(a - z, 0) ** 2) / (2 * (n - k + 1))

    potentials = {"chernoff": chernoff, "optimal": optimal}
    return Walk(n, log_probability(model), max(a, 0) / n, log_square, potentials)

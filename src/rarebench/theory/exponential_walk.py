"""The theory of E[exp(b (Z_n − a))], where Z_n is a sum of standard normals."""

import numpy as np

from rarebench.models.kinds import Chain
from rarebench.models.origin import parameters_of
from rarebench.theory.climbing import total_variance
from rarebench.theory.walk_particles import Walk


def log_probability(model: Chain) -> float:
    a, b, n = _parameters(model)
    return n * b * b / 2 - a * b


def crude_variance(model: Chain) -> float:
    _, b, n = _parameters(model)
    return total_variance(np.array(n * b * b))


def walk(model: Chain) -> Walk:
    a, b, n = _parameters(model)

    def log_square(z: np.ndarray, now: int, then: int) -> np.ndarray:
        return 2 * b * (z - a) + b * b * (n - then + 2 * (then - now))

    # Chernoff's bound on the mean of an exponential is the mean itself.
    potentials = dict.fromkeys(("chernoff", "optimal"), lambda z, k: b * z)
    return Walk(n, log_probability(model), b, log_square, potentials)


def _parameters(model: Chain) -> tuple[float, float, int]:
    given = parameters_of(model)
    return given["a"], given["b"], given["steps"]

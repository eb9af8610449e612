"""The chance that two correlated standard normals both exceed h, in logs."""

from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import log_ndtr

TAIL = 30.0
NODES, WEIGHTS = leggauss(24)
LOWEST, HIGHEST, POINTS = -3.0, 9.0, 4096  # of the table, in asinh h


def log_orthant(h: np.ndarray, rho: float) -> np.ndarray:
    """Q(h)² + ∫ exp(−h² / (1 + sin θ)) dθ / 2π, from 0 to asin ρ > 0. No term is negative."""
    if rho == 1:
        return log_ndtr(-h)
    squares, top = np.maximum(h * h, 1e-300), 1 / (1 + rho)
    low = np.arcsin(np.maximum(1 / (top + TAIL / squares) - 1, 0))
    half = np.maximum(np.arcsin(rho) - low, 1e-300) / 2
    angles = low[:, None] + half[:, None] * (NODES + 1)
    terms = np.exp(np.minimum(squares[:, None] * (top - 1 / (1 + np.sin(angles))), 0))
    log_integral = np.log(half * (terms @ WEIGHTS) / (2 * np.pi)) - squares * top
    return np.logaddexp(2 * log_ndtr(-h), log_integral)


def tabulated(h: np.ndarray, rho: float) -> np.ndarray:
    """The same, to about 1e-5, at a cost that suits every particle at every step."""
    place = (np.arcsinh(h).clip(LOWEST, HIGHEST) - LOWEST) * (POINTS / (HIGHEST - LOWEST))
    below, table = place.astype(int), _table(rho)
    return table[below] + (place - below) * np.diff(table)[below] + _leading(h, rho)


@lru_cache(maxsize=1024)
def _table(rho: float) -> np.ndarray:
    h = np.sinh(LOWEST + np.arange(POINTS + 2) * (HIGHEST - LOWEST) / POINTS)
    return log_orthant(h, rho) - _leading(h, rho)


def _leading(h: np.ndarray, rho: float) -> np.ndarray:
    return -(np.maximum(h, 0) ** 2) / (1 + rho)

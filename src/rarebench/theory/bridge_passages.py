"""Theorem 1 of Jacquemart-Tomi, Morio and Le Gland (2013) on the continuously monitored bridge.

Each variance is Σ (ratio_k − 1) over the stages. The functions take the levels
S = (0, S_1, …, S_m = B) and return the logs of the ratios. T_k is the time at which the bridge
first reaches S_k, and u_k = exp(−2B (B − S_k) r) its chance of finishing, with r = 1 / (1 − T_k).
"""

import math
from collections.abc import Callable

import numpy as np

TAIL = 25.0  # integrals leave out about e^−TAIL of their mass
MOST_POINTS = 10**4
OVERFLOW = math.log(np.finfo(float).max)


def ideal(S: np.ndarray) -> np.ndarray:
    """1 / p_k."""
    return 2 * np.diff(S**2)


def splitting(S: np.ndarray) -> np.ndarray:
    """P(T_{k−1} < 1) · E[u_k²] / P²."""
    B = S[-1]
    return 4 * B**2 - 2 * S[:-1] ** 2 - _passage(0.0, S[1:], 4 * B * (B - S[1:]))


def optimal(S: np.ndarray) -> np.ndarray:
    """E[ψ_{k−1}]² / P², where ψ_{k−1}² = E[u_k² | T_{k−1}]."""
    B = S[-1]
    return 4 * B**2 - 2 * _passage(0.0, S[:-1], decay(S[:-1], S[1:], B) / 2)


def i2s(S: np.ndarray, alpha: float) -> np.ndarray:
    """E[Π_{p<k} T_p^−α] · E[u_k² Π_{p<k} T_p^α] / P²: splitting's ratio times two means.

    Both are means of E[Π_{p≤k} T_p^∓α | T_k = t], which one forward sweep gives for every k. Its
    log is smooth in t however close the levels are, so a coarse grid holds it.
    """
    log_ratios = splitting(S)
    if alpha == 0 or len(S) <= 2:
        return log_ratios

    from scipy.interpolate import CubicSpline

    v = _log_odds(S, alpha)
    log_t = -np.logaddexp(0, -v)
    log_a = np.outer(log_t, [-alpha, alpha])
    log_products = log_a
    for k, mu in enumerate(decay(S[1:-1], S[2:], S[-1]), start=1):
        if k > 1:
            before = CubicSpline(v, log_products)
            log_products = log_a + _look_back(before, v, S[k - 1], S[k], abs(alpha) * k)
        log_density = -v / 2 - S[k] ** 2 * np.cosh(v)  # of the log odds of T_k
        log_ratios[k] += _log_mean(log_products[:, 0], log_density)
        log_ratios[k] += _log_mean(log_products[:, 1], log_density - mu * np.exp(v))
        if log_ratios[k] > OVERFLOW:
            break  # the sum is already infinite
    return log_ratios


def _passage(x: np.ndarray | float, level: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """φ in E[exp(−rate · r′); the level is reached, at r′ | x at r] = exp(−φ r)."""
    return rate + (level - x) * (level + np.sqrt(level**2 + 2 * rate))


def decay(x: np.ndarray, level: np.ndarray, B: float) -> np.ndarray:
    """μ in E[u² at the level | x at r] = exp(−μ r)."""
    return _passage(x, level, 4 * B * (B - level))


def _log_odds(S: np.ndarray, alpha: float) -> np.ndarray:
    """A grid in log(t / (1 − t)) that covers and resolves every T_k, with or without weights."""
    sharpness = 1 + S[-1] ** 2 + abs(alpha) * len(S)
    low = 2 * math.log(S[1]) - math.log(2 * TAIL + 30 * sharpness)
    high = math.log(2 * (TAIL + S[1] ** 2 + abs(alpha) * len(S))) - 2 * math.log(S[1]) + 1
    points = (high - low) * math.sqrt(30 + 2 * sharpness)
    if points > MOST_POINTS or low < -OVERFLOW / 2:
        raise ValueError(
            f"the quadrature cannot resolve alpha = {alpha} on levels from {S[1]} to {S[-1]}"
        )
    return np.linspace(low, high, math.ceil(points))


def _look_back(
    log_f: Callable[[np.ndarray], np.ndarray], v: np.ndarray, x: float, level: float, power: float
) -> np.ndarray:
    """log E[f(T_x) | T_level = t] on the grid v, for an f no steeper than t^±power.

    Given T_level, the past is a Brownian motion's. With y = t / T_x − 1 = e^z (level − x) / x, the
    density of z is proportional to (1 + y) exp(−z/2 − c cosh z), where c = x (level − x) / t.
    """
    odds = np.exp(v)
    c = x * (level - x) * (1 + 1 / odds)
    reach = np.arccosh(1 + (TAIL + 3 * power) / c)
    points = math.ceil(2 * (reach * np.sqrt(4 + power + c)).max())
    z = np.outer(np.linspace(-1, 1, points), reach)
    y = np.exp(z) * (level - x) / x
    log_density = np.log1p(y) - z / 2 - c * np.cosh(z)
    earlier = np.maximum(v - np.log1p(y * (1 + odds)), v[0])
    return _log_mean(log_f(earlier), log_density[..., None])


def _log_mean(log_values: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    return _log_sum(log_values + log_weights) - _log_sum(log_weights)


def _log_sum(logs: np.ndarray) -> np.ndarray:
    # SciPy's logsumexp would double the time of the whole sweep.
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))

"""Intervals from a single run."""

import math

import numpy as np
from scipy import special

from rarebench.engine.weights import effective_size, log_mean, log_sum
from rarebench.methods.outcome import Interval

ENOUGH_ANCESTORS = 10
EVEN_ENOUGH = 0.02  # the effective number of hits, as a fraction of their count
EXPLODED = Interval(math.nan, math.nan, "exploded")
EXTINCT = Interval(-math.inf, math.nan, "extinct")


def binomial(hits: int, n: int) -> Interval:
    """Clopper and Pearson's interval, which holds for any number of hits."""
    low = math.log(special.betaincinv(hits, n - hits + 1, 0.025)) if hits else -math.inf
    high = math.log(special.betaincinv(hits + 1, n - hits, 0.975)) if hits < n else 0.0
    return Interval(low, high, "ok" if hits else "extinct")


def independent(log_values: np.ndarray) -> Interval:
    """For the mean of independent values, such as the weights of paths. −∞ stands for a miss."""
    n, log_estimate = len(log_values), log_mean(log_values)
    if log_estimate == -math.inf:
        return EXTINCT
    return weighted(log_estimate, (n / effective_size(log_values) - 1) / max(n - 1, 1), log_values)


def weighted(log_estimate: float, variance: float, log_values: np.ndarray) -> Interval:
    """For an estimate of this relative variance, whose terms are these independent values."""
    effective, status = effective_size(log_values), "ok"
    if effective < ENOUGH_ANCESTORS:
        status = "few_ancestors"
    elif effective < EVEN_ENOUGH * np.isfinite(log_values).sum():
        status = "uneven_weights"
    variance = max(variance, _smallest_variance(len(log_values)))
    return _around(log_estimate, variance, effective, status)


def by_family(
    log_families: np.ndarray,
    log_hits: np.ndarray,
    drifts: float,
    least_variance: float = 0,
    unseen_variance: float = 0,
) -> Interval:
    """From the parts of an estimate that descend from each starting particle, and from each hit.

    The families are nearly independent, so their spread gives the variance (Chan and Lai, 2013).
    Each multinomial selection adds a known drift to their sizes, which is taken out (Lee and
    Whiteley, 2018).
    """
    n, log_estimate = len(log_families), log_sum(log_families)
    if log_estimate == -math.inf:
        return EXTINCT
    families = effective_size(log_families)
    drift = (1 + drifts) * math.log1p(1 / max(n - 1, 1))
    variance = 1 - math.exp(min(drift, 700)) * (1 - 1 / families)
    status = "ok"
    if families < ENOUGH_ANCESTORS:
        status = "few_ancestors"
    elif effective_size(log_hits) < EVEN_ENOUGH * len(log_hits):
        status = "uneven_weights"  # heavier ones are likely, and no run that lacks them shows it
    variance = max(variance + unseen_variance, least_variance, _smallest_variance(n))
    return _around(log_estimate, variance, families, status)


def _smallest_variance(n: int) -> float:
    return (2 / n) ** 2  # any count could have missed by two


def _around(log_estimate: float, variance: float, effective: float, status: str) -> Interval:
    """Student's interval on the log scale, since estimates are skewed to the right."""
    reach = special.stdtrit(max(effective - 1, 1), 0.975) * math.sqrt(math.log1p(variance))
    return Interval(log_estimate - reach, log_estimate + reach, status)

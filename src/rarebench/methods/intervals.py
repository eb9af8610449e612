"""Intervals from a single run."""

import math

import numpy as np
from scipy import special

from rarebench.methods.outcome import Interval

ENOUGH_ANCESTORS = 10
EXTINCT = Interval(-math.inf, math.nan, "extinct")


def binomial(hits: int, n: int) -> Interval:
    """Clopper and Pearson's interval, which holds for any number of hits."""
    low = math.log(special.betaincinv(hits, n - hits + 1, 0.025)) if hits else -math.inf
    high = math.log(special.betaincinv(hits + 1, n - hits, 0.975)) if hits < n else 0.0
    return Interval(low, high, "ok" if hits else "extinct")


def genealogical(
    log_estimate: float, shares: np.ndarray, passed: np.ndarray, is_multinomial: bool
) -> Interval:
    """From each starting particle's share of the estimate, and the counts that passed each level.

    The families of the starting particles are nearly independent, so the spread of their shares
    gives the variance (Chan and Lai, 2013). Multinomial resampling adds a known drift to the
    families' sizes, which is taken out (Lee and Whiteley, 2018).
    """
    n, concentration = len(shares), float(np.square(shares).sum())
    drift = (len(passed) if is_multinomial else 1) * math.log1p(1 / max(n - 1, 1))
    variance = 1 - math.exp(min(drift, 700)) * (1 - concentration)
    # No run does better than ideal level sets, or than a count that could have missed by two.
    variance = max(variance, float(np.sum(1 / passed - 1 / n)), (2 / n) ** 2)
    ancestors = 1 / concentration
    reach = special.stdtrit(max(ancestors - 1, 1), 0.975) * math.sqrt(math.log1p(variance))
    status = "ok" if ancestors >= ENOUGH_ANCESTORS else "few_ancestors"
    return Interval(log_estimate - reach, min(log_estimate + reach, max(log_estimate, 0)), status)

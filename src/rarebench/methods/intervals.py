"""Intervals from a single run."""

import math

import numpy as np
from scipy import special

from rarebench.methods.outcome import Interval

ENOUGH_ANCESTORS = 10
EVEN_ENOUGH = 0.02  # the effective number of hits, as a fraction of their count
EXTINCT = Interval(-math.inf, math.nan, "extinct")


def binomial(hits: int, n: int) -> Interval:
    """Clopper and Pearson's interval, which holds for any number of hits."""
    low = math.log(special.betaincinv(hits, n - hits + 1, 0.025)) if hits else -math.inf
    high = math.log(special.betaincinv(hits + 1, n - hits, 0.975)) if hits < n else 0.0
    return Interval(low, high, "ok" if hits else "extinct")


def genealogical(
    log_estimate: float,
    shares: np.ndarray,
    ancestors: np.ndarray,
    passed: np.ndarray,
    n: int,
    is_multinomial: bool,
) -> Interval:
    """From each hit's share of the estimate and first ancestor, and the count at each level.

    The families of the starting particles are nearly independent, so the spread of their shares
    gives the variance (Chan and Lai, 2013). Multinomial resampling adds a known drift to the
    families' sizes, which is taken out (Lee and Whiteley, 2018).
    """
    concentration = float(np.square(np.bincount(ancestors, shares)).sum())
    drift = (len(passed) if is_multinomial else 1) * math.log1p(1 / max(n - 1, 1))
    variance = 1 - math.exp(min(drift, 700)) * (1 - concentration)
    # No run does better than ideal level sets, or than a count that could have missed by two.
    variance = max(variance, float(np.sum(1 / passed - 1 / n)), (2 / n) ** 2)
    families = 1 / concentration
    reach = special.stdtrit(max(families - 1, 1), 0.975) * math.sqrt(math.log1p(variance))
    status = "ok"
    if families < ENOUGH_ANCESTORS:
        status = "few_ancestors"
    elif 1 / np.square(shares).sum() < EVEN_ENOUGH * len(shares):
        status = "uneven_weights"  # heavier ones are likely, and no run that lacks them shows it
    return Interval(log_estimate - reach, min(log_estimate + reach, max(log_estimate, 0)), status)

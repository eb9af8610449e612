"""What a sample of runs says about a method's bias, and about its intervals."""

import math

import numpy as np
from scipy import special

from rarebench.authoring.report import FAILED, INCONCLUSIVE, PASSED, SKIPPED
from rarebench.engine.weights import log_mean, shares

# In standard errors. Estimates are skewed to the right, so a sound method's mean strays lower.
TOO_HIGH, TOO_LOW = 4.0, 4.5
HEAVY = 0.1  # a run with this share of the sum of squares suggests heavier ones unseen
LEAST_COVERAGE, FEWEST_INTERVALS, BY_CHANCE = 0.85, 100, 1e-4


def wanted_error(n: int) -> float:
    """The same number of runs reaches it at any n. Up to twice as much still passes."""
    return 0.1 / math.sqrt(n)


def bias(log_ratios: np.ndarray, n: int) -> tuple[str, str, bool]:
    """The verdict on estimates over the exact answer, its grounds, and whether it is final."""
    count = len(log_ratios)
    if np.isnan(log_ratios).any():
        return FAILED, "a run gave no estimate", True
    if log_ratios.max() == -math.inf:
        return INCONCLUSIVE, f"none of {count} runs reached the event", False
    weights, log_ratio = shares(log_ratios), log_mean(log_ratios)
    error = max(float(weights.std(ddof=1)) * math.sqrt(count), 1e-9)  # relative to the mean
    ratio = math.exp(min(log_ratio, 700))
    found = f"{ratio:#.4g} ± {ratio * error:.2g} of the exact answer in {count} runs"

    if log_ratio > TOO_HIGH * error:
        return FAILED, f"{found}: too high", True
    is_heavy = weights.max() ** 2 > HEAVY * np.square(weights).sum()
    if log_ratio < -TOO_LOW * error:
        if is_heavy:
            return INCONCLUSIVE, f"{found}: low, but rare large runs may make that up", False
        return FAILED, f"{found}: too low", True
    if error > 2 * wanted_error(n):
        return INCONCLUSIVE, f"{found}: too noisy to tell; raise replicates", False
    return PASSED, found, error <= wanted_error(n) and abs(log_ratio) < 3 * error


def coverage(covers: np.ndarray) -> tuple[str, str]:
    """The verdict on whether each interval that was called "ok" held the exact answer."""
    if (count := len(covers)) < FEWEST_INTERVALS:
        return SKIPPED, f'only {count} runs had an interval that was "ok"'
    found = f'{covers.mean():.1%} of {count} that were "ok" held the exact answer'
    is_short = special.bdtr(int(covers.sum()), count, LEAST_COVERAGE) < BY_CHANCE
    return FAILED if is_short else PASSED, found

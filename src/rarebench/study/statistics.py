"""The spread of a cell's estimates, from their logs, so that it stays right below 1e-308."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

RESAMPLES = 1000
TAILS = (0.025, 0.975)

Statistic = Callable[..., np.ndarray]


class Band(NamedTuple):
    value: float
    low: float
    high: float
    error: float


def relative(log_estimates: np.ndarray) -> np.ndarray:
    """The estimates over their mean; NaN if all are zero."""
    with np.errstate(invalid="ignore"):
        return np.exp(log_estimates - logsumexp(log_estimates)) * len(log_estimates)


def rstd(values: np.ndarray) -> np.ndarray:
    return values.std(axis=-1, ddof=1) / values.mean(axis=-1)


def resampled(statistic: Statistic, samples: Sequence[np.ndarray], seed: int) -> np.ndarray:
    """A statistic of the last axis of the samples, over bootstrap resamples.

    Replicate i has the same random numbers in every cell, so the samples are resampled together,
    and one seed makes the same picks in every call.
    """
    count = len(samples[0])
    rng = np.random.default_rng(seed)
    chunk = max(1, min(RESAMPLES, 10**6 // count))  # bounds the memory
    draws = []
    with np.errstate(all="ignore"):
        for _ in range(RESAMPLES // chunk):
            picks = rng.integers(count, size=(chunk, count))
            draws.append(statistic(*(sample[picks] for sample in samples)))
    return np.concatenate(draws)


def bootstrap(statistic: Statistic, samples: Sequence[np.ndarray], seed: int) -> Band:
    """A statistic of the last axis of the samples, with its percentile interval."""
    if len(samples[0]) < 2:
        return Band(np.nan, np.nan, np.nan, np.nan)
    with np.errstate(all="ignore"):
        value = float(statistic(*samples))
    values = resampled(statistic, samples, seed)
    # A resample of extinct runs alone has no relative spread.
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return Band(value, np.nan, np.nan, np.nan)
    low, high = np.quantile(values, TAILS)
    return Band(value, low, high, values.std(ddof=1))


def relative_variance(log_estimates: np.ndarray, log_exact: float, seed: int) -> Band:
    """Var / P², with the mean for P where `log_exact` is NaN."""
    if np.isnan(log_exact):
        return bootstrap(lambda x: rstd(x) ** 2, [relative(log_estimates)], seed)
    with np.errstate(all="ignore"):
        ratios = np.exp(log_estimates - log_exact)
    return bootstrap(lambda x: x.var(axis=-1, ddof=1), [ratios], seed)


def coverage(log_low: np.ndarray, log_high: np.ndarray, log_exact: float) -> float:
    """The share of runs whose interval holds the exact answer. A run with no interval misses."""
    if np.isnan(log_exact):
        return np.nan
    return float(np.mean((log_low <= log_exact) & (log_exact <= log_high)))

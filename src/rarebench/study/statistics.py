"""The spread of a cell's estimates, from their logs, so that it stays right below 1e-308."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

RESAMPLES = 1000
MAX_BLOCKS = 1000
TAILS = (0.025, 0.975)

Statistic = Callable[..., np.ndarray]


class Band(NamedTuple):
    value: float
    low: float
    high: float
    error: float


UNKNOWN = Band(np.nan, np.nan, np.nan, np.nan)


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
        return UNKNOWN
    with np.errstate(all="ignore"):
        value = float(statistic(*samples))
    return _band(value, resampled(statistic, samples, seed))


def resampled_sums(terms: np.ndarray, seed: int) -> np.ndarray:
    """The sums over the last axis, for each resample. It is far faster than `resampled`.

    Very many runs are resampled in blocks, which is as valid, since the runs are independent.
    """
    count = terms.shape[-1]
    if count > MAX_BLOCKS:
        terms = np.add.reduceat(terms, np.arange(MAX_BLOCKS) * count // MAX_BLOCKS, axis=-1)
    return terms @ _times_picked(terms.shape[-1], seed)


def spread(log_estimates: np.ndarray, log_exact: float, seed: int) -> tuple[Band, Band]:
    """The relative standard deviation, and Var / P² with the mean for P if `log_exact` is NaN."""
    top = log_estimates.max()
    if len(log_estimates) < 2 or np.isnan(top):
        return UNKNOWN, UNKNOWN
    with np.errstate(all="ignore"):
        values = np.exp(log_estimates - top) if top > -np.inf else np.zeros(len(log_estimates))
        gaps = values - values.min()  # whose squares keep their digits
        terms = np.array([np.ones(len(values)), values, gaps, gaps**2])
        count, total, gap, square = resampled_sums(terms, seed)
        variance, variances = (
            values.var(ddof=1),
            np.maximum(square - gap**2 / count, 0) / (count - 1),
        )
        squared, squares = variance / values.mean() ** 2, variances / (total / count) ** 2
        deviation = _band(np.sqrt(squared), np.sqrt(squares))
        if np.isnan(log_exact):
            return deviation, _band(squared, squares)
        scale = np.exp(2 * (top - log_exact))
        return deviation, _band(scale * variance, scale * variances)


def coverage(log_low: np.ndarray, log_high: np.ndarray, log_exact: float) -> float:
    """The share of runs whose interval holds the exact answer. A run with no interval misses."""
    if np.isnan(log_exact):
        return np.nan
    return float(np.mean((log_low <= log_exact) & (log_exact <= log_high)))


def trust(
    log_low: np.ndarray, log_high: np.ndarray, ok: np.ndarray, log_exact: float, rstd: float
) -> dict[str, float]:
    """The shares of runs that say ok, and that do so and miss; and how much wider than the spread
    calls for the intervals are that say ok."""
    missed = ok & ~((log_low <= log_exact) & (log_exact <= log_high))
    widths = log_high[ok] - log_low[ok]
    return {
        "ok_share": ok.mean(),
        "ok_missed": np.nan if np.isnan(log_exact) else missed.mean(),
        "width_ratio": np.median(widths) / (2 * 1.96 * rstd) if ok.any() and rstd > 0 else np.nan,
    }


def _band(value: float, draws: np.ndarray) -> Band:
    draws = draws[np.isfinite(draws)]  # a resample of extinct runs alone has no relative spread
    if len(draws) < 2:
        return Band(value, np.nan, np.nan, np.nan)
    low, high = np.interp(np.multiply(TAILS, len(draws) - 1), np.arange(len(draws)), np.sort(draws))
    return Band(value, low, high, draws.std(ddof=1))


@lru_cache(maxsize=1)
def _times_picked(count: int, seed: int) -> np.ndarray:
    """A row per run, and a column per resample."""
    picks = np.random.default_rng(seed).integers(count, size=(RESAMPLES, count))
    return np.array([np.bincount(row, minlength=count) for row in picks], float).T

"""Sums of weights that are kept as logs, and so neither underflow nor overflow."""

import math

import numpy as np


def log_sum(log_weights: np.ndarray) -> float:
    """As SciPy's `logsumexp`, whose overhead would be most of a small run's time."""
    top = float(log_weights.max(initial=-math.inf))
    return top if top == -math.inf else top + math.log(np.exp(log_weights - top).sum())


def log_mean(log_weights: np.ndarray) -> float:
    return log_sum(log_weights) - math.log(len(log_weights))


def shares(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(log_weights: np.ndarray) -> float:
    """The number of equal weights whose mean would be as precise."""
    return 1 / float(np.square(shares(log_weights)).sum())


def log_sums_by(groups: np.ndarray, log_weights: np.ndarray, size: int = 0) -> np.ndarray:
    """The log of the sum in each group, numbered from 0, however far apart the sums are."""
    tops = np.full(max(size, groups.max(initial=-1) + 1), -1e300)
    np.maximum.at(tops, groups, log_weights)
    with np.errstate(divide="ignore"):
        return tops + np.log(np.bincount(groups, np.exp(log_weights - tops[groups]), len(tops)))

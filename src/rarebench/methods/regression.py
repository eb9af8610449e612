"""The fits of a tilt's pilot: a mean to normals, a density to uniforms, a forecast to weights."""

from typing import NamedTuple

import numpy as np

from rarebench.engine.learned_tilt import LARGEST_LOG_RATE
from rarebench.engine.turns import NARROWEST

STRENGTHS = np.r_[0, np.logspace(-1, 7, 33)]
CURVATURE_ROWS = 2000
RIDGE = 10.0  # the precision of the prior on each weight of a log density


def shrunk_least_squares(x: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Ridge regression. Row i stands for weights[i] draws of variance 1, which add up to sums[i].

    Each column of `sums` gets the penalty under which it is likeliest. So one that shows nothing
    but chance is fitted by zero, and many such columns add no noise.
    """
    scaled = x * np.sqrt(weights)[:, None]
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    values, signals = np.maximum(values, 0), vectors.T @ (x.T @ sums)
    variances = STRENGTHS[:, None] / max(values[-1], 1e-300)
    gains = variances / (1 + variances * values)
    evidence = gains @ signals**2 - np.log1p(variances * values).sum(axis=1)[:, None]
    evidence[0] += 4  # chance alone seldom gains this much
    return vectors @ (gains[evidence.argmax(axis=0)].T * signals)


def fit_log_mean(x: np.ndarray, y: np.ndarray, ridge: float) -> np.ndarray:
    """The weights that make exp(x · weights) the mean of y, whose overall mean is about 1."""

    def gain(theta: np.ndarray) -> float:
        return y @ (x @ theta) - np.exp(x @ theta).sum() - ridge / 2 * theta @ theta

    theta = np.zeros(x.shape[1])
    for _ in range(10):
        mean = np.exp(x @ theta)
        curvature = (x.T * mean) @ x + ridge * np.eye(len(theta))
        step = np.linalg.solve(curvature, x.T @ (y - mean) - ridge * theta)
        step /= max(1, (x @ step).max() / 2)
        if gain(theta + step) < gain(theta) + 1:
            break
        theta += step
    return theta


class Uniforms(NamedTuple):
    """Weighted draws of a uniform u, with a row for each situation in which they were made."""

    features: np.ndarray
    cuts: np.ndarray
    jumps: np.ndarray  # at each cut (column), per unit of each amount (row)
    smooth: np.ndarray | None  # 1 where the power applies, if it ever does
    weights: np.ndarray
    sums: np.ndarray  # of each amount's jumps above u, and then of log u


def fit_density(draws: Uniforms) -> np.ndarray:
    """The likeliest weights of the features, a row for each amount, by Fisher's scoring."""
    x, size = draws.features, len(draws.sums)
    edges = np.sort(np.c_[np.zeros(len(x)), draws.cuts, np.ones(len(x))]).T.copy()
    above = np.tensordot(draws.jumps, edges[None, 1:] <= draws.cuts.T[:, None], 1)
    logs = np.log(np.maximum(edges, 1e-300))
    some, scale = _sample(draws.weights)
    # A very unlikely turn, such as a failure, can call for a very large jump.
    gaps = np.diff(edges, axis=0)
    rarity = -np.log(np.where(gaps > NARROWEST, gaps, 1).min(axis=0)) @ draws.weights
    ridge = RIDGE / max(1, rarity / max(3 * draws.weights.sum(), 1e-300)) ** 3

    def assess(theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The penalised log likelihood, and its slope and curvature by each row's amounts."""
        natural, link = theta @ x.T, np.ones((size, len(x)))
        widths, statistics, within = np.diff(edges, axis=0), above, None
        if draws.smooth is not None:
            rate = np.exp(draws.smooth * np.clip(natural[-1], -LARGEST_LOG_RATE, LARGEST_LOG_RATE))
            natural[-1], link[-1] = rate - 1, rate * draws.smooth
            widths, mean_log, within = _power_moments(edges, logs, rate)
            statistics = np.concatenate([above, [mean_log]])
        log_heights = np.einsum("kr,kir->ir", natural[: len(above)], above)
        top = log_heights.max(axis=0)
        masses = widths * np.exp(log_heights - top)
        total = np.maximum(masses.sum(axis=0), 1e-300)
        chances = masses / total
        mean = np.einsum("kir,ir->kr", statistics, chances)

        centred = (statistics[..., some] - mean[:, None, some]) * link[:, None, some]
        covariance = np.einsum("kir,lir->klr", centred * chances[:, some], centred)
        if within is not None:
            covariance[-1, -1] += ((chances * within).sum(axis=0) * link[-1] ** 2)[some]
        gain = (natural * draws.sums).sum() - (top + np.log(total)) @ draws.weights
        slopes = (draws.sums - mean * draws.weights) * link
        return gain - ridge / 2 * (theta**2).sum(), slopes, covariance * scale

    theta, sample = np.zeros((size, x.shape[1])), x[some]
    best, slopes, covariance = assess(theta)
    for _ in range(20):
        slope, curvature = slopes @ x - ridge * theta, np.zeros(theta.shape * 2)
        for i, j in zip(*np.triu_indices(size), strict=True):
            curvature[i, :, j] = curvature[j, :, i] = (sample.T * covariance[i, j]) @ sample
        matrix = curvature.reshape(theta.size, -1) + ridge * np.eye(theta.size)
        step = np.linalg.solve(matrix, slope.ravel()).reshape(theta.shape)
        step /= max(1, abs(step @ x.T).max() / 5)
        for _ in range(8):
            if (trial := assess(theta + step))[0] > best:
                break
            step /= 2
        else:
            break
        theta, gain, (best, slopes, covariance) = theta + step, trial[0] - best, trial
        if gain < 2:  # little more than chance would give
            break
    return theta


def _sample(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows that stand for all in the curvature, which need only be rough, and their weights."""
    if len(weights) <= CURVATURE_ROWS:
        return np.arange(len(weights)), weights
    unit = weights.sum() / CURVATURE_ROWS
    counts = np.diff(np.floor(np.cumsum(weights) / unit), prepend=0)
    return np.flatnonzero(counts), counts[counts > 0] * unit


def _power_moments(
    edges: np.ndarray, logs: np.ndarray, rate: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Within each interval, the integral of u^(rate − 1), and the mean and variance of log u."""
    powers = np.exp(rate * logs) * (edges > 0)
    masses = np.maximum(np.diff(powers, axis=0), 1e-300)
    # The bounds hold in exact arithmetic, but rounding can break them in a very narrow interval.
    mean = np.clip(np.diff(powers * logs, axis=0) / masses - 1 / rate, logs[:-1], logs[1:])
    variance = np.diff(powers * logs**2, axis=0) / masses - mean * (mean + 2 / rate)
    return masses / rate, mean, np.clip(variance, 0, 1 / rate**2)

"""Intervals from a single run, and the signs that one is not to be trusted.

An estimate is a sum of nearly independent parts: the weights of paths, or what descends from each
starting particle. The spread of the parts gives the interval, and their tail the status.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rarebench.engine.weights import effective_size, log_sum, weigh
from rarebench.methods.outcome import Interval

ENOUGH_ANCESTORS = 10
ENOUGH_IF_DRIFTED = 4  # where selection's luck, and not the paths', has thinned the families
EVEN_ENOUGH = 0.02  # the effective number of hits, as a fraction of their count
PLENTY = 200  # effective hits, which do at any count
HEAVIEST_TAIL = 0.7  # a Pareto shape
SHORTEST_TAIL = 50  # parts, from which to tell that shape
EXPLODED = Interval(math.nan, math.nan, "exploded")
EXTINCT = Interval(-math.inf, math.nan, "extinct")


class Errors(NamedTuple):
    """Sums of powers of independent errors, each relative to the estimate."""

    squares: float
    cubes: float
    fourths: float

    @classmethod
    def of(cls, errors: np.ndarray, repeated: float = 0, times: int = 0) -> "Errors":
        squares = errors * errors
        return cls(
            float(squares.sum()) + times * repeated**2,
            float(np.einsum("i,i", squares, errors)) + times * repeated**3,
            float(np.einsum("i,i", squares, squares)) + times * repeated**4,
        )


class Parts:
    """The n parts of an estimate, of which those that are 0 need not be given."""

    def __init__(self, values: np.ndarray, n: int) -> None:
        self.shares, self.n = (values if values.all() else values[values > 0]) / values.sum(), n
        self.errors = Errors.of(self.shares - 1 / n, -1 / n, n - len(self.shares))
        self.effective = 1 / (self.errors.squares + 1 / n)

    @classmethod
    def from_logs(cls, log_values: np.ndarray) -> "Parts":
        return cls(weigh(log_values).relative, len(log_values))

    @property
    def variance(self) -> float:
        return self.errors.squares * self.n / max(self.n - 1, 1)

    def are_lopsided(self) -> bool:
        """Whether their effective number lags far behind their count.

        Under a sound score it is half the count. With a Pareto shape over 3/4 it grows more slowly
        than the count's root, and most runs lack the large parts that make up the mean.
        """
        return self.effective < 2 * math.sqrt(len(self.shares))

    def have_heavy_tail(self) -> bool:
        """By the moment estimator of Dekkers, Einmahl and de Haan (1989), on the parts that count.

        The tail's length and the bound on its shape are those of Vehtari and others (2024).
        """
        count = len(self.shares)
        if (size := int(min(count / 5, 3 * math.sqrt(count), self.effective))) < SHORTEST_TAIL:
            return False
        tail = np.partition(self.shares, count - size - 1)[count - size - 1 :]
        excess = np.log(tail[1:] / tail[0])
        mean, variance = excess.mean(), excess.var()
        # Ties can make the moment estimator large where Hill's, the mean, shows a short tail.
        return mean > HEAVIEST_TAIL and (mean + 0.5 - HEAVIEST_TAIL) * 2 * variance > mean**2


class Evenness(NamedTuple):
    """Of the weights of a run's hits."""

    effective: float
    number: int

    @classmethod
    def of(cls, log_weights: np.ndarray) -> "Evenness":
        return cls(effective_size(log_weights), len(log_weights))


def binomial(hits: int, n: int) -> Interval:
    """Clopper and Pearson's interval, which holds for any number of hits."""
    low = math.log(special.betaincinv(hits, n - hits + 1, 0.025)) if hits else -math.inf
    high = math.log(special.betaincinv(hits + 1, n - hits, 0.975)) if hits < n else 0.0
    return Interval(low, high, "ok" if hits else "extinct")


def independent(log_values: np.ndarray) -> Interval:
    """For the mean of independent values, such as the weights of paths. −∞ stands for a miss."""
    if (log_total := log_sum(log_values)) == -math.inf:
        return EXTINCT
    parts = Parts.from_logs(log_values)
    return weighted(log_total - math.log(parts.n), parts.variance, parts)


def weighted(log_estimate: float, variance: float, weights: Parts) -> Interval:
    """For an estimate of this relative variance, whose terms are these independent weights."""
    status = "ok"
    if weights.effective < ENOUGH_ANCESTORS:
        status = "few_ancestors"
    elif are_uneven(weights.effective, len(weights.shares)) or weights.have_heavy_tail():
        status = "uneven_weights"
    elif weights.are_lopsided():
        status = "few_ancestors"
    return around(log_estimate, variance, weights, status)


def by_tree(log_trees: np.ndarray) -> Interval:
    """For the mean of what the trees of independent starting particles have found."""
    if (log_total := log_sum(log_trees)) == -math.inf:
        return EXTINCT
    trees = Parts.from_logs(log_trees)
    return around(log_total - math.log(trees.n), trees.variance, trees, verdict(trees))


def by_family(
    log_families: np.ndarray,
    hits: Evenness,
    drifts: float,
    least_variance: float = 0,
    unseen_variance: float = 0,
) -> Interval:
    """From the parts of an estimate that descend from each starting particle, and from each hit.

    The families are nearly independent, so their spread gives the variance (Chan and Lai, 2013).
    Each multinomial selection adds a known drift to their sizes, which is taken out (Lee and
    Whiteley, 2018).
    """
    if (log_estimate := log_sum(log_families)) == -math.inf:
        return EXTINCT
    families = Parts.from_logs(log_families)
    drift = (1 + drifts) * math.log1p(1 / max(families.n - 1, 1))
    variance = 1 - math.exp(min(drift, 700)) * (1 - 1 / families.effective)
    variance = max(variance + unseen_variance, least_variance)
    return around(log_estimate, variance, families, _with_hits(verdict(families), hits))


def by_island(log_families: np.ndarray, hits: Evenness, errors: np.ndarray) -> Interval:
    """As `by_family`, given each island's share of the estimate less what drift has brought it."""
    if (log_estimate := log_sum(log_families)) == -math.inf:
        return EXTINCT
    families, spread = Parts.from_logs(log_families), Errors.of(errors)
    # The errors are taken from their own mean, which hides one island's worth of them.
    variance = spread.squares / (1 - 1 / max(min(families.effective, len(errors)), 2))
    status = verdict(families)
    if families.effective >= ENOUGH_IF_DRIFTED and variance * families.effective < 1 / 3:
        status = "ok"
    return around(log_estimate, variance, families, _with_hits(status, hits), spread)


def verdict(families: Parts) -> str:
    if families.effective < ENOUGH_ANCESTORS:
        return "few_ancestors"
    return "islands_disagree" if families.are_lopsided() or families.have_heavy_tail() else "ok"


def are_uneven(effective: float, count: int) -> bool:
    """Heavier weights are then likely, and no run that lacks them shows it."""
    return effective < min(EVEN_ENOUGH * count, PLENTY)


def _with_hits(status: str, hits: Evenness) -> str:
    is_uneven = status != "few_ancestors" and are_uneven(*hits)
    return "uneven_weights" if is_uneven else status


def around(
    log_estimate: float, variance: float, parts: Parts, status: str, errors: Errors | None = None
) -> Interval:
    """Student's interval on the log scale, since estimates are skewed to the right.

    A variance that rests on a few large errors has few degrees of freedom (Satterthwaite, 1946).
    A run that lacks such errors is both off and narrow, so their side is longer by their skewness.
    """
    squares, cubes, fourths = errors or parts.errors
    least = (2 / parts.n) ** 2  # any count could have missed by two
    variance, squares = max(variance, least), max(squares, least)
    freedom = min(parts.effective - 1, 2 * squares**2 / fourths if fourths else math.inf)
    skewness = cubes / squares**1.5
    error, t = math.sqrt(math.log1p(variance)), special.stdtrit(max(freedom, 1), 0.975)
    below, above = (t + max(-skewness, 0)) * error, (t + max(skewness, 0)) * error
    return Interval(log_estimate - below, log_estimate + above, status)

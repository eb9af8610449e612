"""Levels and variances of splitting, for a chain whose first passages can be computed.

T_k is the first step at or above level k, and u_k the chance of finishing from there. So a level
that the start lies above has T_k = 0, and levels that one step passes together share their T_k.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from rarebench.models.kinds import Model

__all__ = ["adaptive_levels", "equal_levels", "i2s_variance"]

MOST_LEVELS = 10**6


class Climb(ABC):
    """A chain's way from the score at its start up to its threshold."""

    start: float

    @abstractmethod
    def reach(self) -> tuple[np.ndarray, np.ndarray]:
        """Increasing levels above the start, up to the threshold, and their log chances.

        They are all the scores of a lattice, or else so dense that any other level is near one.
        """

    @abstractmethod
    def moments(self, levels: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """The logs of E[Π_{p≤k} a_p] and E[u_k² / Π_{p<k} a_p] / P², where a_p = T_p^−α.

        The levels lie above the start, and paths that miss level k count as 0.
        """


def equal_levels(model: Model, climb: Climb, success: float) -> np.ndarray:
    """The nearest that the chain allows. Ties can leave fewer than ⌈ln P / ln success⌉."""
    if model.threshold <= climb.start:
        return np.array([model.threshold])
    levels, log_chances = climb.reach()
    m = _count(log_chances[-1], success)
    targets = log_chances[-1] * np.arange(1, m) / m
    nearest = np.searchsorted(-(log_chances[1:] + log_chances[:-1]) / 2, -targets)
    return np.unique([*levels[nearest], levels[-1]])


def adaptive_levels(model: Model, climb: Climb, success: float) -> np.ndarray:
    """A pilot takes the highest level that a share `success` pass, or else the next one up."""
    if model.threshold <= climb.start:
        return np.array([model.threshold])
    levels, log_chances = climb.reach()
    _count(log_chances[-1], success)
    costs, chosen, spent = -log_chances, [-1], 0.0
    while chosen[-1] < len(levels) - 1:
        highest = int(costs.searchsorted(spent - math.log(success), "right")) - 1
        chosen.append(max(highest, chosen[-1] + 1))
        spent = costs[chosen[-1]]
    return levels[chosen[1:]]


def i2s_variance(model: Model, climb: Climb, levels: np.ndarray, alpha: float) -> float:
    """Theorem 1 of Jacquemart-Tomi, Morio and Le Gland (2013)."""
    if model.threshold <= climb.start:
        return 0.0
    # All particles pass the levels below the start at once, with no variance.
    log_masses, log_squares = climb.moments(levels[levels > climb.start], alpha)
    return total_variance(np.append(0.0, log_masses[:-1]) + log_squares)


def total_variance(log_ratios: np.ndarray) -> float:
    """Σ (ratio − 1) over the stages of a particle system."""
    with np.errstate(over="ignore"):
        return max(float(np.expm1(log_ratios).sum()), 0.0)


def require_plain_splitting(alpha: float) -> None:
    if alpha != 0:
        raise ValueError("without a horizon, the variance is known for splitting but not for i2s")


def _count(log_probability: float, success: float) -> int:
    count = log_probability / math.log(success)
    if count > MOST_LEVELS:
        raise ValueError(f"the threshold needs {count:.3g} levels: too many")
    return max(1, math.ceil(count))

"""Sums of weights that are kept as logs, and so neither underflow nor overflow."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from rarebench.engine.bulk import BLOCK, INDICES, VALUES, empty, in_parts
from rarebench.engine.compiler.elementary import LN2_HIGH, LN2_LOW, ROUNDER
from rarebench.engine.compiler.native import native

UNDERFLOW = -708.0
_SERIES = tuple(1 / math.factorial(k) for k in reversed(range(13)))


@register_jitable(fastmath={"contract"}, forceinline=True)
def _exp(x: float) -> float:
    """For x ≤ 0. Unlike the library's, it lets a loop be vectorised."""
    rounded = x * (1 / math.log(2)) + (ROUNDER + 1023)
    k = rounded - (ROUNDER + 1023)
    r, value = x - k * LN2_HIGH - k * LN2_LOW, 0.0
    for coefficient in _SERIES:
        value = value * r + coefficient
    two_to_k: Any = np.int64(np.float64(rounded).view(np.int64) << 52).view(np.float64)
    return 0.0 if x < UNDERFLOW else value * two_to_k


@register_jitable(fastmath={"reassoc"}, _nrt=False)
def sums(values: np.ndarray) -> tuple[float, float]:
    """Of the values and of their squares."""
    total = squares = 0.0
    for i in range(len(values)):
        total += values[i]
        squares += values[i] * values[i]
    return total, squares


@register_jitable(_nrt=False)
def all_equal(values: np.ndarray) -> bool:
    if values[0] != values[-1]:
        return False
    others = 0
    for i in range(len(values)):
        others += values[i] != values[0]
    return others == 0


@native(f"UniTuple(float64, 2)({VALUES}, float64, float64[::1])")
def _weigh(log_weights: np.ndarray, top: float, weights: np.ndarray) -> tuple[float, float]:
    """The sums of exp(log weight − top) and its square. The terms are kept if there is room."""
    total = squares = 0.0
    spare = np.empty(BLOCK)
    for first in range(0, len(log_weights), BLOCK):
        logs = log_weights[first : first + BLOCK]
        block = weights[first : first + BLOCK] if len(weights) else spare[: len(logs)]
        if all_equal(logs):
            block[:] = _exp(logs[0] - top)
        else:
            for i in range(len(logs)):
                block[i] = _exp(logs[i] - top)
        more, more_squares = sums(block)
        total, squares = total + more, squares + more_squares
    return total, squares


class Weights(NamedTuple):
    """All that one pass over log weights tells."""

    relative: np.ndarray  # to the largest
    total: float  # of the relative weights
    log_sum: float
    effective_size: float  # the number of equal weights whose mean would be as precise

    @property
    def log_squares(self) -> float:
        """The log of the sum of the squares."""
        return 2 * self.log_sum - math.log(self.effective_size) if self.total > 0 else -math.inf


def weigh(log_weights: np.ndarray, keep: bool = True) -> Weights:
    """Without `keep`, only the sums are found."""
    logs = np.ascontiguousarray(log_weights, float).ravel()
    top, relative = largest(logs), empty(len(logs) if keep else 0)
    total = squares = 0.0
    for more, more_squares in in_parts(lambda p: _weigh(logs[p], top, relative[p]), len(logs)):
        total, squares = total + more, squares + more_squares
    if top == -math.inf:
        return Weights(relative, math.nan, top, math.nan)
    return Weights(relative, total, top + math.log(total), total * total / squares)


def largest(log_weights: np.ndarray) -> float:
    """Or NaN if there is one. On short arrays, `max` takes several times as long."""
    return log_weights.item(log_weights.argmax()) if len(log_weights) else -math.inf


def log_sum(log_weights: np.ndarray) -> float:
    return weigh(log_weights, keep=False).log_sum


def log_mean(log_weights: np.ndarray) -> float:
    return log_sum(log_weights) - math.log(len(log_weights))


def shares(log_weights: np.ndarray) -> np.ndarray:
    weights = weigh(log_weights)
    return np.divide(weights.relative, weights.total, out=weights.relative)


def effective_size(log_weights: np.ndarray) -> float:
    """The number of equal weights whose mean would be as precise."""
    return weigh(log_weights, keep=False).effective_size


@native(f"boolean(float64[::1], {INDICES}, {VALUES}, float64[::1])")
def _add_by(
    log_sums: np.ndarray, groups: np.ndarray, log_weights: np.ndarray, totals: np.ndarray
) -> bool:
    """Each group's sum is taken relative to its largest term, and needs one log in all."""
    for group in groups:
        if np.uint64(group) >= np.uint64(len(log_sums)):
            return False
        totals[group] = 1.0
    for i, group in enumerate(groups):
        gap = log_weights[i] - max(log_sums[group], -1e300)
        if gap > 0:
            totals[group], log_sums[group] = totals[group] * _exp(-gap) + 1, log_weights[i]
        else:
            totals[group] += _exp(gap)
    for group in groups:
        if totals[group] != 1:
            log_sums[group] += math.log(totals[group])
            totals[group] = 1.0
    return True


def add_by(log_sums: np.ndarray, groups: np.ndarray, log_weights: np.ndarray) -> None:
    """Adds each weight to the sum of its group, in place."""
    groups, logs = np.ascontiguousarray(groups, np.int64), np.ascontiguousarray(log_weights, float)
    if len(groups) != len(logs) or not _add_by(log_sums, groups, logs, empty(len(log_sums))):
        raise IndexError("each weight needs one of the groups")


def log_sums_by(groups: np.ndarray, log_weights: np.ndarray, size: int = 0) -> np.ndarray:
    """The log of the sum in each group, numbered from 0, however far apart the sums are."""
    log_sums = np.full(max(size, int(max(largest(groups), -1)) + 1), -math.inf)
    add_by(log_sums, groups, log_weights)
    return log_sums

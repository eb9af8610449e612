"""First passages of a finite chain whose whole-number score moves by at most 1 in a step."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rarebench.theory.climbing import Climb, require_plain_splitting


class Layer(NamedTuple):
    """The rates out of the states that have one score, a row for each."""

    down: np.ndarray
    across: np.ndarray
    up: np.ndarray
    stop: np.ndarray


@dataclass(frozen=True)
class LatticeClimb(Climb):
    start: int
    # For each score above the start, the log of its chance, and that of E[u²] / P² at its entrance.
    log_chances: Callable[[], np.ndarray]
    log_squares: Callable[[], np.ndarray]

    def reach(self) -> tuple[np.ndarray, np.ndarray]:
        log_chances = np.minimum.accumulate(np.minimum(self.log_chances(), 0))
        return self.start + 1.0 + np.arange(len(log_chances)), log_chances

    def moments(self, levels: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        require_plain_splitting(alpha)
        entered = np.ceil(levels).astype(int) - self.start - 1
        return self.log_chances()[entered], self.log_squares()[entered]


def sweep(layers: Iterable[Layer]) -> np.ndarray:
    """The two rows that `LatticeClimb` needs, from the first state of the first layer.

    Each layer is solved in turn for where the next is entered. Vectors are rescaled as they go, and
    a diagonal is the sum of the ways out (Grassmann, Taksar and Heyman), never 1 less the way back.
    So the relative accuracy is the same however far out the tail is.
    """
    rises: list[np.ndarray] = []
    lost = np.zeros(0)
    for down, across, up, stop in layers:
        if rises:
            across, stop = across + down @ rises[-1], stop + down @ lost
        ways_out = np.column_stack([up, stop])
        system = -across
        np.fill_diagonal(system, 0)
        np.fill_diagonal(system, ways_out.sum(axis=1) - system.sum(axis=1))
        # The transpose is dominant by columns, so LAPACK swaps no rows and keeps every sign.
        exits = np.linalg.inv(system.T).T @ ways_out
        rises.append(exits[:, :-1])
        lost = exits[:, -1]

    entrances, log_chances = _products(np.eye(1, len(rises[0]))[0], rises)
    goal = np.ones(rises[-1].shape[1])
    finishes, log_scales = _products(goal, [rise.T for rise in rises[:0:-1]])
    finishes, log_scales = [*finishes[::-1], goal], np.append(log_scales[::-1], 0.0)
    squares = [entrance @ u**2 for entrance, u in zip(entrances, finishes, strict=True)]
    if min(squares) < 1e-290:
        raise ValueError("the states of one level differ by more than floats can hold")
    log_squares = log_chances + np.log(squares) + 2 * (log_scales - log_chances[-1])
    return np.array([log_chances, log_squares])


def _products(
    vector: np.ndarray, matrices: list[np.ndarray]
) -> tuple[list[np.ndarray], np.ndarray]:
    """The vector times each matrix in turn: scaled to sum to 1, and the logs of the true sums."""
    vectors, log_sums = [], []
    for matrix in matrices:
        vector = vector @ matrix
        log_sums.append(math.log(vector.sum()))
        vector = vector / vector.sum()
        vectors.append(vector)
    return vectors, np.cumsum(log_sums)

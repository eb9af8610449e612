"""The chance of the event from each cell, in the Markov chain that the recorded moves make."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from rarebench.engine.learned_score import SCORE, TIME, LearnedScore
from rarebench.methods.learning.cells import axes_of, cells_of, follows_height
from rarebench.methods.learning.exploration import UNDER_START, Moves

PER_CELL, PER_TIMELESS_CELL = 12, 60
STEEPNESS = 1.5  # a miss that is r times as likely as a hit gets r to the minus this
MOST_SURPRISE = 10.0  # so that no single move sways the fit


class Targets(NamedTuple):
    """The log chance from where each move began, with noise; or a cap, where it is very low."""

    rows: np.ndarray
    values: np.ndarray
    is_cap: np.ndarray


class CellChain:
    """Where the time matters, each round has cells of its own."""

    def __init__(self, process: LearnedScore, moves: Moves) -> None:
        ends = moves.inputs[:, TIME] >= (process.steps or math.inf) * process.tick * (1 - 1e-12)
        self.is_timed = process.reads_time or bool(ends.any())
        counted = ends if process.model.monitor == "final" and ends.any() else moves.rounds > 0
        self._rewards = _rewards(moves, np.flatnonzero(counted), self.is_timed)
        self._process, self._moves = process, moves
        self._cells: np.ndarray | None = None

    def targets(self, heights: np.ndarray) -> Targets:
        moves, rewards = self._moves, self._rewards
        if self._cells is None or follows_height(self._process):
            self._cells = self._partition(heights)
        cells, goes_on = self._cells, moves.running & (rewards < 1)

        # A move into a cell that no move has left says nothing.
        rows = np.flatnonzero(moves.rounds > 0)
        is_left = np.bincount(cells[moves.origins[rows]], minlength=cells.max() + 1) > 0
        rows = rows[~goes_on[rows] | is_left[cells[rows]]]
        origins, onward = moves.origins[rows], goes_on[rows]

        # The chance is taken as exp(height) times a factor for each cell, so that coarse cells do
        # not blur what the height has right. But a chain that has loops could then gain weight.
        shapes = np.exp(heights) if self.is_timed else np.ones(len(heights))
        totals = np.bincount(cells[origins], shapes[origins])[cells[origins]]
        gains, paid = onward * shapes[rows] / totals, rewards[rows] / totals
        factors = self._solved(cells[origins], cells[rows], gains, paid, len(is_left))
        chances = (shapes * factors[cells]).clip(1e-300, 1)

        # Each outcome's log, linearised about what was expected, shows what matters within a cell.
        outcomes = np.where(onward, chances[rows], 0) + rewards[rows]
        expected = chances[origins]
        values = np.log(expected) + np.minimum(outcomes / expected - 1, MOST_SURPRISE)
        lowest = math.log(chances[(moves.rounds == 0) & moves.running].mean()) - UNDER_START
        # Time running out makes the chance fall without bound, which the fit need not follow.
        is_low = expected < math.exp(lowest)
        return Targets(origins, np.where(is_low, lowest, values), is_low & self.is_timed)

    def _solved(
        self,
        sources: np.ndarray,
        sinks: np.ndarray,
        gains: np.ndarray,
        paid: np.ndarray,
        count: int,
    ) -> np.ndarray:
        """By sums alone, which keep the digits of a tiny chance."""
        matrix = scipy.sparse.csr_array((gains, (sources, sinks)), shape=(count, count))
        factors = at_once = np.bincount(sources, paid, count)
        for _ in range(self._moves.rounds[-1] * (1 if self.is_timed else 2)):
            factors = at_once + matrix @ factors
        return factors

    def _partition(self, heights: np.ndarray) -> np.ndarray:
        moves, live = self._moves, np.flatnonzero(self._moves.running)
        axes = axes_of(self._process, moves.inputs, heights)
        cells, count = np.zeros(len(heights), int), 0
        cuts = np.flatnonzero(np.diff(moves.rounds[live]) * self.is_timed) + 1
        for rows in np.split(live, cuts):
            most = len(rows) // (PER_CELL if self.is_timed else PER_TIMELESS_CELL)
            cells[rows] = count + cells_of(axes.take(rows, axis=1), most)
            count = cells[rows].max() + 1
        return cells


def _rewards(moves: Moves, counted: np.ndarray, rewards_misses: bool) -> np.ndarray:
    """1 for a hit, or for the nearest miss if there is none.

    Cells of one round hold too few moves to show every way and time at which the event can come.
    So a miss then gets a little, by how rare a score as high is, and all the misses together about
    as much as the hits.
    """
    rewards, scores = (
        np.zeros(len(moves.hit)),
        np.where(moves.hit, math.inf, moves.inputs[:, SCORE]),
    )
    order = counted[np.argsort(-scores[counted])]
    last_tie = np.searchsorted(-scores[order], -scores[order], side="right") - 1
    if rewards_misses:
        log_tails = np.logaddexp.accumulate(moves.log_weights[order])[last_tie]
        rewards[order] = 0.5 * np.exp(STEEPNESS * (log_tails[0] - log_tails))
    rewards[order[: last_tie[0] + 1]] = 1
    return rewards

"""The chance of the event from each cell, in the Markov chain that the recorded moves make."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from rarebench.engine.learned_score import SCORE, TIME, LearnedScore
from rarebench.engine.weights import log_sum, log_sums_by
from rarebench.methods.learning.cells import axes_of, cells_of
from rarebench.methods.learning.exploration import Moves

PER_CELL, PER_TIMELESS_CELL = 12, 60
UNDER_START = 4.0  # no level lies far under the log chance from the start


class Targets(NamedTuple):
    """The log chance from where each move began, with noise; or a cap, where it is very low."""

    inputs: np.ndarray
    values: np.ndarray
    is_cap: np.ndarray


def targets_of(process: LearnedScore, moves: Moves, heights: np.ndarray) -> Targets:
    ends = moves.inputs[:, TIME] >= (process.steps or math.inf) * process.tick * (1 - 1e-12)
    is_timed = process.reads_time or ends.any()
    cells = _cells(process, moves, heights, is_timed)
    count, rewards = cells.max() + 1, _rewards(moves, ends)

    # A move into a cell that no move has left says nothing.
    rows = np.flatnonzero(moves.rounds > 0)
    is_left = np.bincount(cells[moves.origins[rows]], minlength=count) > 0
    rows = rows[~moves.running[rows] | (rewards[rows] == 1) | is_left[cells[rows]]]
    sources, onward = cells[moves.origins[rows]], moves.running[rows] & (rewards[rows] < 1)
    parts = _parts(moves.log_weights[rows], sources, moves.rounds[rows])

    places = sources[onward], cells[rows[onward]]
    matrix = scipy.sparse.csr_array((parts[onward], places), shape=(count, count))
    chances = at_once = np.bincount(sources, parts * rewards[rows], count)
    for _ in range(moves.rounds[-1] * (1 if is_timed else 2)):  # sums alone keep tiny chances exact
        chances = at_once + matrix @ chances

    chances = np.maximum(chances, 1e-300)
    lowest = math.log(chances[cells[(moves.rounds == 0) & moves.running]].mean()) - UNDER_START
    outcomes, means = np.where(onward, chances[cells[rows]], rewards[rows]), chances[sources]
    # The log, linearised about the cell's mean, shows what matters within a cell too.
    usual = np.bincount(sources, outcomes)[sources] / np.bincount(sources)[sources]
    usual = np.maximum(usual, 1e-300)
    values, is_cap = np.log(usual) + outcomes / usual - 1, np.log(means) < lowest
    inputs = moves.inputs[moves.origins[rows]]
    inputs[:, TIME] *= is_timed
    return Targets(inputs, np.where(is_cap, lowest, values), is_cap)


def _cells(process: LearnedScore, moves: Moves, heights: np.ndarray, is_timed: bool) -> np.ndarray:
    """Where the time matters, each round has cells of its own."""
    axes, live = axes_of(process, moves.inputs, heights), np.flatnonzero(moves.running)
    cells, count = np.zeros(len(axes), int), 0
    cuts = np.flatnonzero(np.diff(moves.rounds[live])) + 1 if is_timed else []
    for rows in np.split(live, cuts):
        most = len(rows) // (PER_CELL if is_timed else PER_TIMELESS_CELL)
        cells[rows] = count + cells_of(axes[rows], most)
        count = cells[rows].max() + 1
    return cells


def _rewards(moves: Moves, ends: np.ndarray) -> np.ndarray:
    """1 for a hit, or for the nearest miss if there is none. A miss at the horizon gets a little,
    by how near it came, so that cells from which no hit was seen are still ranked."""
    scores, rewards = moves.inputs[:, SCORE], np.zeros(len(ends))
    won = moves.hit & (moves.rounds > 0)
    if not won.any():
        counted = ends if ends.any() else moves.rounds > 0
        won = counted & (scores == scores[counted].max())
    if ends.any() and (extent := np.ptp(scores[ends | won])) > 0:
        rarity = 3 - min(log_sum(moves.log_weights[won]), 0)
        rewards[ends] = np.exp(-4 * rarity * abs(scores[won].min() - scores[ends]) / extent - 1)
    return np.where(won, 1, rewards)


def _parts(log_weights: np.ndarray, sources: np.ndarray, rounds: np.ndarray) -> np.ndarray:
    """Each move's share of its cell: by weight within a round, and by number between rounds."""
    groups = np.unique(sources * (rounds.max() + 1) + rounds, return_inverse=True)[1]
    within = np.exp(log_weights - log_sums_by(groups, log_weights)[groups])
    return within * np.bincount(groups)[groups] / np.bincount(sources)[sources]

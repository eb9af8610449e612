"""A weighted ensemble that spreads over the state space, and records its moves."""

import math
from typing import NamedTuple

import numpy as np

from rarebench.engine.learned_score import COORDINATES, SCORE, LearnedScore
from rarebench.engine.run import Run
from rarebench.engine.weights import log_mean, log_sum, log_sums_by, shares
from rarebench.methods.learning.cells import axes_of, cells_of, follows_height

FEWEST_ROUNDS, MOST_ROUNDS = 30, 400
PER_CELL = 8
STRIDE = 0.07  # how far a path should move in a round, as a part of the ensemble's extent
MOST_ENDED = 0.3  # the part of the paths that may end in a round
MOST_VARIANCE = 2.0  # of the change of a path's height in a round
TOO_RARE = 10.0  # cells that are rarer than the event by this log factor are left
TEMPER = 0.25  # cells get paths by this power of their promise, lest a lesser way be starved
BAND = 1.5  # its width, in the log of the chance
UNDER_START = 4.0  # no level lies far under the log chance from the start


class Moves(NamedTuple):
    """A row for each start, and then one for the end of each move."""

    inputs: np.ndarray
    heights: np.ndarray
    running: np.ndarray
    hit: np.ndarray
    log_weights: np.ndarray
    origins: np.ndarray  # the row at which the move began
    rounds: np.ndarray  # 0 for a start

    def take(self, rows: np.ndarray) -> "Moves":
        return Moves(*(column[rows] for column in self))

    @property
    def log_estimate(self) -> float:
        return log_sum(self.log_weights[self.hit])


def explore(run: Run, process: LearnedScore, size: int) -> Moves:
    """Every cell gets paths, and more go to those from which the present height expects hits."""
    particles, log_w = process.start(size, run.rng), np.full(size, -math.log(size))
    at_start = process.height_of(particles)

    def recorded(origins: np.ndarray, index: int) -> Moves:
        inputs = np.nan_to_num(process.inputs_of(particles), posinf=0, neginf=0)
        heights = bounded(process.height_of(particles), at_start)
        fates = particles.running, particles.hit
        return Moves(inputs, heights, *fates, log_w, origins, np.full(size, index))

    rounds, found = [recorded(np.zeros(size, int), 0)], [-math.inf]  # the log weight of the hits
    lag, clock = 1.0, 0
    while len(alive := np.flatnonzero(particles.running)) and not _is_over(process, found):
        before = rounds[-1].take(alive)
        if (log_shares := _allotted(run, process, before, found[-1], size)) is None:
            break
        chosen = run.select(log_shares, size, "systematic")
        particles = particles[alive[chosen]]
        log_w = (before.log_weights - log_shares)[chosen] - math.log(size)

        lag = _within_horizon(process, lag, clock)
        run.advance(process, particles, until=(clock := clock + round(lag)))
        rounds.append(recorded((len(rounds) - 1) * size + alive[chosen], len(rounds)))
        found.append(np.logaddexp(found[-1], rounds[-1].log_estimate))
        lag *= _stretch(process, before.take(chosen), rounds[-1])
    return Moves(*map(np.concatenate, zip(*rounds, strict=True)))


def bounded(heights: np.ndarray, at_start: np.ndarray) -> np.ndarray:
    """Far under those at the start, the heights were not fitted."""
    return heights.clip(max(min(log_mean(at_start), 0) - UNDER_START, -600), 0)


def _allotted(
    run: Run, process: LearnedScore, paths: Moves, log_found: float, size: int
) -> np.ndarray | None:
    """The log of each path's share of the next round, or None if no path is worth one."""
    axes = axes_of(process, paths.inputs, paths.heights)
    if follows_height(process):  # each in its turn, lest a way be lost
        axes = np.r_[axes, paths.inputs.T[[COORDINATES + run.rng.integers(process.coordinates)]]]
    cells, log_promises = cells_of(axes, size // PER_CELL), paths.log_weights + paths.heights
    masses, promises = log_sums_by(cells, paths.log_weights), log_sums_by(cells, log_promises)
    least = log_found if log_found > -math.inf else masses[cells[paths.inputs[:, SCORE].argmax()]]
    if not (is_open := masses > least - TOO_RARE).any():
        return None
    portions = is_open / is_open.sum()
    if process.parameters.any():
        # As in splitting, each band of heights is worth as many paths as any other.
        bands = np.unique((promises - masses) // BAND, return_inverse=True)[1]
        by_band = shares(TEMPER * promises - log_sums_by(bands, TEMPER * promises)[bands])
        portions = 0.25 * portions + 0.25 * shares(TEMPER * promises) + 0.5 * by_band
    with np.errstate(divide="ignore"):
        return log_promises + (np.log(portions) - promises)[cells]


def _is_over(process: LearnedScore, found: list[float]) -> bool:
    """Whether half of the hits' weight came long ago. Unless the model changes with the time or
    counts only at the horizon, nothing that follows is new."""
    if process.steps and (process.reads_time or process.model.monitor == "final"):
        return False
    halfway = np.searchsorted(found, found[-1] - math.log(2)) if found[-1] > -math.inf else math.inf
    return len(found) > min(max(1.7 * halfway, 2 * FEWEST_ROUNDS), MOST_ROUNDS)


def _within_horizon(process: LearnedScore, lag: float, clock: int) -> float:
    if process.steps:
        lag = min(lag, process.steps / FEWEST_ROUNDS)
        if process.reads_time:
            lag = max(lag, process.steps / (MOST_ROUNDS / 2))
        elif process.model.monitor == "final":  # only the last rounds need be short
            lag = max(lag, (process.steps - clock) / FEWEST_ROUNDS)
    return max(lag, 1)


def _stretch(process: LearnedScore, before: Moves, after: Moves) -> float:
    """The factor for the next round's steps, such that paths leave their cells, but few end and
    few change their chance by much."""
    first, last = (axes_of(process, moves.inputs, moves.heights) for moves in (before, after))
    extents = np.ptp(np.c_[first, last], axis=1)
    strides = np.sqrt(np.mean((last - first) ** 2, axis=1))[extents > 0] / extents[extents > 0]
    excess = max(
        strides.mean() / STRIDE if len(strides) else 0,
        (1 - after.running.mean()) / MOST_ENDED,
        np.var(after.heights - before.heights) / MOST_VARIANCE,
    )
    return 1 / min(max(excess, 0.5), 1.4)

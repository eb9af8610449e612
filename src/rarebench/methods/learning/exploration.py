"""A weighted ensemble that spreads over the state space, and records its moves."""

import math
from typing import NamedTuple

import numpy as np

from rarebench.engine.learned_score import COORDINATES, SCORE, LearnedScore
from rarebench.engine.particles import Particles
from rarebench.engine.run import Run
from rarebench.engine.weights import log_sum, log_sums_by, shares
from rarebench.methods.learning.cells import FEW_COORDINATES, axes_of, cells_of

FEWEST_ROUNDS, MOST_ROUNDS = 30, 150
PER_CELL = 8
STRIDE = 0.07  # how far a path should move in a round, as a part of the ensemble's extent
TOO_RARE = 10.0  # cells that are rarer than the event by this log factor are left
FOCUS = 0.6


class Moves(NamedTuple):
    """A row for each start, and then one for the end of each move."""

    inputs: np.ndarray
    heights: np.ndarray
    running: np.ndarray
    hit: np.ndarray
    log_weights: np.ndarray
    origins: np.ndarray  # the row at which the move began
    rounds: np.ndarray  # 0 for a start


def explore(run: Run, process: LearnedScore, size: int) -> Moves:
    """Every cell gets paths, and more go to those from which the present height expects hits."""
    particles, log_w = process.start(size, run.rng), np.full(size, -math.log(size))
    rounds = [_moves(process, particles, log_w, np.zeros(size, int), 0)]
    log_found, lag, clock = -math.inf, 1.0, 0
    while len(alive := np.flatnonzero(particles.running)) and not _is_over(process, len(rounds)):
        inputs, heights, log_w = rounds[-1].inputs[alive], rounds[-1].heights[alive], log_w[alive]
        log_chances = _allotted(run, process, inputs, heights, log_w, log_found, size)
        if log_chances is None:
            break
        chosen = run.select(log_chances, size, "systematic")
        particles, log_w = particles[alive[chosen]], (log_w - log_chances)[chosen] - math.log(size)
        before = axes_of(process, inputs[chosen], heights[chosen])

        lag = _bounded(process, lag, clock)
        run.advance(process, particles, until=(clock := clock + round(lag)))
        origins = (len(rounds) - 1) * size + alive[chosen]
        rounds.append(_moves(process, particles, log_w, origins, len(rounds)))
        log_found = np.logaddexp(log_found, log_sum(log_w[particles.hit]))
        lag *= _stretch(before, axes_of(process, *rounds[-1][:2]), particles.running)
    return Moves(*map(np.concatenate, zip(*rounds, strict=True)))


def _moves(
    process: LearnedScore, particles: Particles, log_w: np.ndarray, origins: np.ndarray, index: int
) -> Moves:
    inputs = np.nan_to_num(process.inputs_of(particles), posinf=0, neginf=0)
    rounds = np.full(len(particles), index)
    return Moves(
        inputs,
        process.height_of(particles),
        particles.running,
        particles.hit,
        log_w,
        origins,
        rounds,
    )


def _allotted(
    run: Run,
    process: LearnedScore,
    inputs: np.ndarray,
    heights: np.ndarray,
    log_w: np.ndarray,
    log_found: float,
    size: int,
) -> np.ndarray | None:
    """The log of each path's share of the next round, or None if no path is worth one."""
    axes = axes_of(process, inputs, heights)
    if process.coordinates > FEW_COORDINATES:  # each in its turn, lest a way be lost
        axes = np.c_[axes, inputs[:, COORDINATES + run.rng.integers(process.coordinates)]]
    cells = cells_of(axes, size // PER_CELL)
    masses, promises = log_sums_by(cells, log_w), log_sums_by(cells, log_w + heights)
    least = log_found if log_found > -math.inf else masses[cells[inputs[:, SCORE].argmax()]]
    if not (is_open := masses > least - TOO_RARE).any():
        return None
    portions = is_open / is_open.sum()
    if process.parameters.any():
        if log_sum(promises) < log_found - 3:
            return None
        portions = (1 - FOCUS) * portions + FOCUS * shares(promises / 2)
    with np.errstate(divide="ignore"):
        return log_w + heights + (np.log(portions) - promises)[cells]


def _is_over(process: LearnedScore, rounds: int) -> bool:
    return rounds > MOST_ROUNDS and not _needs_horizon(process)


def _needs_horizon(process: LearnedScore) -> bool:
    """Otherwise the early part of a long horizon shows all that can happen later."""
    return bool(process.steps) and (process.reads_time or process.model.monitor == "final")


def _bounded(process: LearnedScore, lag: float, clock: int) -> float:
    if process.steps:
        lag = min(lag, process.steps / FEWEST_ROUNDS)
        if process.model.monitor == "final":  # only the last rounds need be short
            lag = max(lag, (process.steps - clock) / FEWEST_ROUNDS)
        elif process.reads_time:
            lag = max(lag, process.steps / MOST_ROUNDS)
    return max(lag, 1)


def _stretch(before: np.ndarray, after: np.ndarray, running: np.ndarray) -> float:
    """The factor for the next round's steps, such that paths leave their cells but few end."""
    extents = np.ptp(np.concatenate([before, after]), axis=0)
    strides = np.sqrt(np.mean((after - before) ** 2, axis=0))[extents > 0] / extents[extents > 0]
    stride = strides.mean() if len(strides) else 0
    return float(np.clip(min(STRIDE / max(stride, 1e-9), 0.3 / (1.001 - running.mean())), 0.7, 2))

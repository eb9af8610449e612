"""Learns a tilt by the cross-entropy method (Rubinstein), in a pilot.

Each round draws paths under the latest tilt, raises a level to what the best of them reach, and
fits the next tilt to those, weighted by their likelihood ratios. The last rounds are at the event.
"""

import math
from typing import NamedTuple

import numpy as np

from rarebench.engine.learned_tilt import LearnedTilt, Limits
from rarebench.engine.particles import Particles
from rarebench.engine.run import Run
from rarebench.engine.tilting import Stretches, Tilted, log_ratio
from rarebench.engine.weights import effective_size, shares
from rarebench.methods.tilt_fit import fit_tilt

CLIMBERS, FINISHERS, ELITE = 500, 1000, 0.2
FEWEST_EFFECTIVE = 30
MOST_ROUNDS, MOST_FINISHES = 200, 12
MOST_STRETCHES = 60_000


class Elite(NamedTuple):
    """The paths of a round that reached its level, which is infinite for the event."""

    level: float
    ends: Particles
    log_weights: np.ndarray
    start_draws: np.ndarray
    stretches: Stretches


class Pilot(NamedTuple):
    process: Tilted
    elite: Elite | None = None  # of the last round
    stalled_at: float | None = None


def learn(run: Run, process: LearnedTilt) -> Pilot:
    levels: list[float] = []
    size, finishes, settled = CLIMBERS, 0, 0
    for _ in range(MOST_ROUNDS):
        elite = draw_elite(run, process, size, [] if finishes else levels)
        effective = effective_size(elite.log_weights) if len(elite.ends) else 0
        if effective:
            process = _refitted(run, process, elite, size)
        if elite.level == math.inf and effective:
            size, finishes = max(size, FINISHERS), finishes + 1
            settled += effective >= 2 * FEWEST_EFFECTIVE
            if settled == 3 or finishes == MOST_FINISHES:
                break
        elif not finishes:
            levels.append(elite.level)
            if _is_hopeless(levels, process.model.threshold):
                break
    return Pilot(process, elite, None if finishes else max(levels))


def draw_elite(run: Run, process: Tilted, size: int, levels: list[float]) -> Elite:
    """Runs paths to their end, and then the best of them again, to record them up to the level."""
    (starts, draws), keys = process.launch(size, run.rng), run.new_keys(size)
    scouts = starts.copy()
    run.advance(process, scouts, exact_peaks=True, keys=keys)
    heights = scouts.peak
    if process.model.monitor == "final":
        heights = np.where(scouts.hit, math.inf, process.score_of(scouts))
        heights[scouts.clock < process.steps] = -math.inf

    def elite_at(level: float) -> Elite:
        best = np.flatnonzero(heights >= level)
        best = best[np.argsort(scouts.clock[best], kind="stable")]  # lanes then end together
        ends = starts[best]
        last = math.inf if process.model.monitor == "final" else level
        stretches = _record(run, process, ends, keys[best], last, scouts.clock[best])
        log_weights = log_ratio(ends) + (process.log_payoff_of(ends) if level == math.inf else 0)
        if log_weights.max() == -math.inf:
            log_weights = log_ratio(ends)
        return Elite(level, ends, log_weights, draws[best], stretches)

    elite = elite_at(_next_level(heights, max(levels, default=-math.inf)))
    if levels and process.model.monitor != "final" and effective_size(elite.log_weights) < 10:
        # The tilt has carried paths far beyond where it was fitted, so go only part of the way.
        stride = levels[-1] - np.median(starts.peak)
        if stride > 0 and levels[-1] + stride < min(elite.level, process.model.threshold):
            return elite_at(levels[-1] + stride)
    return elite


def _record(
    run: Run,
    process: Tilted,
    particles: Particles,
    keys: np.ndarray,
    level: float,
    steps: np.ndarray,
) -> Stretches:
    limits = level, -math.inf, math.inf
    span = 1 if process.uniforms else _span(run, process, particles, keys, limits, steps)
    stride = max(span, math.ceil(steps.sum() / MOST_STRETCHES))
    stretches = process.record(particles, keys, limits, int(steps.sum()), span, stride)
    run.cost += int(particles.clock.sum())
    return stretches


def _next_level(heights: np.ndarray, reached: float) -> float:
    """A high quantile; or the next height up, where ties hold that at a level already reached."""
    if np.count_nonzero(heights == math.inf) >= ELITE / 2 * len(heights):
        return math.inf
    ordered = np.sort(heights)
    level = ordered[int((1 - ELITE) * len(ordered))]
    higher = ordered[ordered > max(level, ordered[0])]
    if len(higher) and (level == ordered[0] or (level <= reached and len(higher) >= 10)):
        return float(higher[0])
    return float(level)


def _span(
    run: Run,
    process: Tilted,
    starts: Particles,
    keys: np.ndarray,
    limits: tuple[float, ...],
    steps: np.ndarray,
) -> int:
    """How many steps can count as one: so few that the state hardly moves."""
    if steps.mean() < 100:
        return 1
    some = np.linspace(0, len(starts) - 1, 8).astype(int)
    ends, room = starts[some], int(steps[some].sum())
    stride = math.ceil(room / MOST_STRETCHES)
    probe = process.record(ends, keys[some], limits, room, 1, stride)
    run.cost += int(ends.clock.sum())
    x, lag = probe.starts.state, 1
    while 2 * lag * stride <= ends.clock.mean() / 32:
        order = np.argsort(probe.path, kind="stable")
        y, path = x[order], probe.path[order]
        moves = (y[2 * lag :] - y[: -2 * lag])[path[2 * lag :] == path[: -2 * lag]]
        if (np.mean(moves**2, axis=0) > 0.15 * x.var(axis=0)).any():
            break
        lag *= 2
    return lag * stride


def _refitted(run: Run, process: LearnedTilt, elite: Elite, size: int) -> LearnedTilt:
    weights = _tempered(elite.log_weights)
    start_law = process.start_law.fitted(elite.start_draws, weights)
    if not len(elite.stretches.steps):
        return process.tuned(process.parameters, start_law)
    largest, fit = fit_tilt(process, elite.stretches, weights[elite.stretches.path], run.rng)
    limits = Limits(
        10 * elite.ends.clock.max() + 100, 2 * log_ratio(elite.ends).min() - 30, largest
    )
    return process.tuned(np.r_[limits, fit], start_law)


def _tempered(log_weights: np.ndarray) -> np.ndarray:
    """Weights that add up to their effective number, and are flattened if that is too small."""
    wanted = min(FEWEST_EFFECTIVE, np.isfinite(log_weights).sum() / 2)
    while effective_size(log_weights) < wanted:
        log_weights = 0.8 * log_weights
    return shares(log_weights) * effective_size(log_weights)


def _is_hopeless(levels: list[float], threshold: float, patience: int = 12) -> bool:
    """Whether the rounds that are left would fall short, even at four times the latest pace."""
    if len(levels) <= patience:
        return False
    best, earlier = max(levels), max(levels[:-patience])
    return not best + 4 * (best - earlier) * (MOST_ROUNDS - len(levels)) / patience >= threshold

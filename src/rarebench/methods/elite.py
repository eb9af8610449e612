"""One round of a tilt's pilot: the best of a batch of paths, recorded up to a level."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rarebench.engine.learned_tilt import LearnedTilt
from rarebench.engine.particles import Particles
from rarebench.engine.run import Run
from rarebench.engine.tilting import RARE_TURNS, Stretches, Tilted, log_ratio
from rarebench.engine.weights import log_sum

ELITE = 0.2  # the share of the paths that a level keeps
FALL = (4, 0.4)  # the most that the log of its chance falls: in itself, or as a share
STRETCHES = (100_000, 300_000)  # the most that are recorded: as a rule, and of long paths
DEAR_STRETCHES = 25_000  # the same, where the fit of each is dear

Side = Callable[[Particles], np.ndarray]


def has_turned(paths: Particles) -> np.ndarray:
    return paths.tallies[:, RARE_TURNS] > 0


@dataclass(frozen=True)
class Region:
    """The states that lie on the given side of each test."""

    tests: tuple[tuple[Side, bool], ...] = ()

    def __call__(self, particles: Particles) -> np.ndarray:
        inside = np.ones(len(particles), bool)
        for test, side in self.tests:
            inside &= test(particles) == side
        return inside

    @property
    def has_sides(self) -> bool:
        """Whether a path can come and go, as it cannot with a rare turn."""
        return any(test is not has_turned for test, _ in self.tests)

    def within(self, test: Side, side: bool) -> "Region":
        return Region((*self.tests, (test, side)))


class Elite(NamedTuple):
    """The paths that reached the level, which is infinite for the event, out of `size`."""

    level: float
    size: int
    ends: Particles
    log_weights: np.ndarray
    start_draws: np.ndarray
    stretches: Stretches
    everyone: Particles  # the ends of all the paths


def draw_elite(
    run: Run, process: LearnedTilt, size: int, region: Region, before: Elite | None = None
) -> Elite:
    """Runs paths to their end, and then the best again, to record them up to the level."""
    (starts, draws), keys = process.launch(size, run.rng), run.new_keys(size)
    run.advance(process, scouts := starts.copy(), exact_peaks=True, keys=keys)
    model, reached = process.model, before.level if before else -math.inf

    def passages(level: float) -> tuple[np.ndarray, Particles]:
        best = np.flatnonzero(heights >= level)
        run.advance(process, ends := starts[best], level, exact_peaks=True, keys=keys[best])
        return best, ends

    # A peak may have been outside the region, so there a path's end is the better guide.
    if model.monitor == "final" or (region.has_sides and model.stop is None):
        heights, until = _last_scores(process, scouts, region)
        level = _next_level(heights, reached) if until == math.inf else -math.inf
        limits = math.inf, -math.inf, until
    else:
        heights = np.where(_is_astray(process, scouts), -math.inf, scouts.peak)
        while (level := _next_level(heights, reached)) > -math.inf and region.tests:
            best, ends = passages(level)
            if region(ends).all():
                break
            heights[best[~region(ends)]] = -math.inf
        if before and reached < level and not region.has_sides:
            log_chance = log_sum(log_ratio(passages(level)[1])) - math.log(size)
            level = _within_reach(before, level, log_chance, model.threshold)
        limits = level, -math.inf, math.inf

    best = np.flatnonzero((heights >= level) & (heights > -math.inf))
    best = best[np.argsort(scouts.clock[best], kind="stable")]  # so that lanes end together
    stretches = _record(run, process, ends := starts[best], keys[best], limits, scouts.clock[best])
    log_weights = log_ratio(ends)
    if level == math.inf and (log_payoffs := process.log_payoff_of(ends)).max() > -math.inf:
        log_weights = log_weights + log_payoffs
    return Elite(level, size, ends, log_weights, draws[best], stretches, scouts)


def _is_astray(process: LearnedTilt, ends: Particles) -> np.ndarray:
    """Whether each path met the event by another piece of the score."""
    return ends.hit & (process.pieces_of(ends).argmax(axis=1) != process.piece)


def _within_reach(before: Elite, level: float, log_chance: float, threshold: float) -> float:
    """A tilt can carry paths far beyond where it was fitted, but only along a few of the routes.
    The others would be lost, so the chance of the level may fall only so much in a round."""
    known = log_sum(before.log_weights) - math.log(before.size)
    allowed, fall = max(FALL[0], -FALL[1] * known), known - log_chance
    if fall <= allowed:
        return level
    return before.level + (min(level, threshold) - before.level) * allowed / fall


def _last_scores(process: LearnedTilt, ends: Particles, region: Region) -> tuple[np.ndarray, float]:
    """The paths' heights, and the step at which they count."""
    age = np.quantile(np.where(ends.hit, math.inf, ends.clock), 1 - ELITE, method="higher")
    if age < (process.steps or 0):  # most meet the stop first, so the best are those that last
        return np.where(ends.clock >= age, 0.0, -math.inf), max(age - 1, 1)
    scores = np.where(
        ends.clock == process.steps, process.pieces_of(ends)[:, process.piece], -math.inf
    )
    counts = region(ends) & ~_is_astray(process, ends)
    return np.where(counts, np.where(ends.hit, math.inf, scores), -math.inf), math.inf


def _next_level(heights: np.ndarray, reached: float) -> float:
    """A high quantile; or the next height up, where ties hold that at a level already reached."""
    if np.count_nonzero(heights == math.inf) >= ELITE / 2 * len(heights):
        return math.inf
    ordered = np.sort(heights)
    level = ordered[int((1 - ELITE) * len(ordered))]
    higher = ordered[ordered > level]
    if len(higher) and (level == ordered[0] or (level <= reached and len(higher) >= 10)):
        return float(higher[0])
    return float(level)


def _record(
    run: Run,
    process: Tilted,
    particles: Particles,
    keys: np.ndarray,
    limits: tuple[float, float, float],
    steps: np.ndarray,
) -> Stretches:
    """`steps` are those of the whole paths. Uniforms are kept one by one, and normals in sums."""
    usual = steps.sum() / max(len(steps), 1)
    span = 1
    if usual >= 100 and not process.uniforms:
        some = np.linspace(0, len(steps) - 1, 8).astype(int)
        span = _span(run, process, particles[some], keys[some], limits, int(steps[some].sum()))
    most = DEAR_STRETCHES if process.has_powers else np.clip(150 * usual / span, *STRETCHES)
    stride = max(span, math.ceil(steps.sum() / most))
    stretches = process.record(particles, keys, limits, int(steps.sum()), span, stride)
    run.cost += int(particles.clock.sum())
    return stretches


def _span(
    run: Run,
    process: Tilted,
    particles: Particles,
    keys: np.ndarray,
    limits: tuple[float, float, float],
    steps: int,
) -> int:
    """How many steps can count as one: so few that the state hardly moves."""
    stride = math.ceil(steps / STRETCHES[0])
    probe = process.record(particles, keys, limits, steps, 1, stride)
    run.cost += int(particles.clock.sum())
    order = np.argsort(probe.path, kind="stable")
    x, path, lag = probe.starts.state[order], probe.path[order], 2
    while lag * stride <= particles.clock.mean() / 32:
        moves = (x[lag:] - x[:-lag])[path[lag:] == path[:-lag]]
        if (np.mean(moves**2, axis=0) > 0.15 * x.var(axis=0)).any():
            break
        lag *= 2
    return lag // 2 * stride

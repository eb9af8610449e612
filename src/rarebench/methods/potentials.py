"""Potentials for selection in time: a user's, or one that a pilot learns."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rarebench.engine.particles import Particles
from rarebench.engine.process import Measure, Process
from rarebench.engine.run import Run
from rarebench.engine.weights import log_sum, log_sums_by
from rarebench.methods.interacting import interact, negligible
from rarebench.methods.levels import level_chooser
from rarebench.methods.outcome import Estimator, Outcome, Piloted
from rarebench.methods.survey import survey, survey_size
from rarebench.models.kinds import Function

PER_BIN = 40  # the pilot's paths between two levels

Schedule = Callable[[int], Sequence[int]]  # the selections, given the usual steps between levels


class Curve(NamedTuple):
    """The log of a chance, by height."""

    heights: np.ndarray
    values: np.ndarray

    def __call__(self, heights: np.ndarray) -> np.ndarray:
        return np.interp(heights, self.heights, self.values)


def checked_log_potential(process: Process, log_potential: Function) -> Measure:
    demand = "finite, or −inf where the event can no longer happen"
    return process.checked("log_potential", log_potential, lambda v: v < math.inf, demand)


def with_learned_potential(
    process: Process, schedule: Schedule, resampling: str, pilot: int | None, success: float
) -> Estimator:
    """ψ mixes the chance of finishing from this height, the same from this time too if there is a
    horizon, and a final payoff as it stands so far."""
    model, choose_levels = process.model, level_chooser(process, "adaptive", pilot, success)
    is_final = model.monitor == "final"
    payoff_of = process.measure("payoff", model.payoff) if model.payoff and is_final else None

    def tune(run: Run, n: int) -> Estimator:
        ladder = choose_levels(run, n)
        seen = survey(run, process, ladder.levels, survey_size(0, pilot))
        gap = min(seen.passage, (process.steps or 0) / 20) if payoff_of else seen.passage
        selections = schedule(math.ceil(gap))

        levels = ladder.levels or [0.0]
        if ladder.levels and not process.has_importance:
            levels = [*levels, model.threshold]
        rungs = np.arange(len(levels), dtype=float)
        rarity = Curve(rungs, seen.log_probabilities[-1] - seen.log_probabilities[: len(levels)])

        def rung_of(particles: Particles) -> np.ndarray:
            """Heights in levels, so that the scale of the score does not matter."""
            return np.interp(np.fmax(process.height_of(particles), levels[0]), levels, rungs)

        chances = {}
        if process.steps and len(levels) > 1:
            chances = _log_chances(run, process, rung_of, rarity, selections)

        def log_psi(particles: Particles, log_weights: np.ndarray) -> np.ndarray:
            heights, clock = rung_of(particles), particles.clock[0]
            guides = [rarity(heights)]
            if clock in chances:
                guides.append(chances[clock](heights))
            if payoff_of:
                counts = process.score_of(particles) >= model.threshold
                guides.append(guides[-1] + _log_or_none(np.where(counts, payoff_of(particles), 0)))
            return _mixture(guides, log_weights)

        def estimator(run: Run, n: int) -> Outcome:
            least = negligible(ladder, seen)
            found = interact(run, process, n, selections, log_psi, resampling, log_negligible=least)
            return replace(found, stalled_at=ladder.stalled_at)

        return estimator

    return Piloted(tune)


def _log_chances(
    run: Run, process: Process, rung_of: Measure, rarity: Curve, selections: Sequence[int]
) -> dict[float, Curve]:
    """A pilot keeps every level's bin full. Going back over its moves, the chance from a bin is the
    mean of the chances from where its paths went."""
    size, moves = PER_BIN * len(rarity.heights), []
    particles = process.start(size, run.rng)
    run.advance(process, particles, until=selections[0])
    heights = rung_of(particles)
    for clock, until in zip(selections, [*selections[1:], math.inf], strict=True):
        if not len(alive := np.flatnonzero(particles.running)):
            break
        bins = np.searchsorted(rarity.heights, heights[alive])
        chosen = run.select(-np.log(np.bincount(bins)[bins]), size, "systematic")
        particles, before = particles[alive[chosen]], heights[alive[chosen]]
        run.advance(process, particles, until=until)
        heights = rung_of(particles)
        moves.append((clock, bins[chosen], before, heights, particles.running, particles.hit))

    chances: dict[float, Curve] = {}
    later = None
    for clock, bins, before, after, running, hit in reversed(moves):
        onward = later(after) if later else -math.inf
        log_sums = log_sums_by(bins, np.where(hit, 0, np.where(running, onward, -math.inf)))
        if len(known := np.flatnonzero(log_sums > -math.inf)):
            counts = np.bincount(bins)
            knots = np.bincount(bins, before) / np.maximum(counts, 1)
            log_means = log_sums[known] - np.log(counts[known])
            seen = Curve(knots[known], np.maximum.accumulate(log_means))
            later = chances[clock] = _continued(seen, rarity)
    return chances


def _continued(seen: Curve, rarity: Curve) -> Curve:
    """Beyond the heights from which a path was seen to finish, the log chance goes as the rarity.
    Under them it falls at least as steeply as it was seen to, since time is short there."""
    first, last = seen.heights[0], seen.heights[-1]
    slope = np.ptp(seen.values) / (last - first) if last > first else 0
    under = rarity.heights[rarity.heights < first]
    above = rarity.heights[rarity.heights > last]
    falls = np.maximum(rarity(first) - rarity(under), slope * (first - under))
    rises = rarity(above) - rarity(last)
    values = np.r_[seen.values[0] - falls, seen.values, seen.values[-1] + rises]
    return Curve(np.r_[under, seen.heights, above], np.minimum(values, 0))


def _mixture(guides: list[np.ndarray], log_weights: np.ndarray) -> np.ndarray:
    """Each guide makes an equal part of the selection, so one that misleads does little harm."""
    parts = [g - total for g in guides if (total := log_sum(log_weights + g)) > -math.inf]
    return functools.reduce(np.logaddexp, parts)


def _log_or_none(payoffs: np.ndarray) -> np.ndarray:
    """Before the horizon a payoff is only a guide, and need not be defined."""
    is_valid = (payoffs > 0) & (payoffs < math.inf)
    return np.log(payoffs, out=np.full(len(payoffs), -math.inf), where=is_valid)

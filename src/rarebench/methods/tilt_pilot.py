"""Learns a tilt by Rubinstein's cross-entropy method, in a pilot.

Each round draws paths under the latest tilt, raises a level to what the best of them reach, and
fits the next tilt to those, weighted by their likelihood ratios. The last rounds are at the event.
"""

import math
from typing import NamedTuple

import numpy as np

from rarebench.engine.learned_tilt import LearnedTilt, Limits
from rarebench.engine.run import Run
from rarebench.engine.tilting import Tilted, log_ratio
from rarebench.engine.weights import effective_size, log_sum, shares
from rarebench.methods.elite import Elite, Region, draw_elite
from rarebench.methods.tilt_fit import fit_tilt

CLIMBERS, FINISHERS = (500, 1500), (1000, 2000)  # a round's paths: more if they are short
ROUND_STEPS = 200_000
FEWEST_EFFECTIVE = 30
MOST_ROUNDS, MOST_FINISHES, GOOD_FINISHES = 400, 8, 3
GOOD_SHARE = 0.15  # of the hits, which count in effect in a good round
STRAY_TURNS = 0.2  # of a path
PATIENCE = 12  # rounds


class Pilot(NamedTuple):
    """A tilt for the paths that end in a region, and the rounds that it came from."""

    process: Tilted
    region: Region
    first: Elite | None = None
    last: Elite | None = None
    stalled_at: float | None = None
    family: LearnedTilt | None = None  # the tilt of the first round

    @property
    def log_guess(self) -> float:
        """The log of the region's part of the answer, up to a constant."""
        if self.last is None or self.stalled_at is not None:
            return -math.inf
        return log_sum(self.last.log_weights[self.region(self.last.ends)]) - math.log(
            self.last.size
        )


def learn(run: Run, family: LearnedTilt, region: Region) -> Pilot:
    process = family
    first = elite = draw_elite(run, process, CLIMBERS[0], region)
    levels, finishes, good = list[float](), 0, 0
    last = first
    while True:
        if len(elite.ends):
            is_stuck = elite.level <= max(levels, default=elite.everyone.peak.min())
            is_stuck |= len(elite.ends) < FEWEST_EFFECTIVE
            process = _refitted(run, process, elite, is_stuck and elite.level < math.inf)
        if elite.level == math.inf:
            last, finishes = elite, finishes + 1
            good = good + 1 if is_good(elite) else 0
            if good == GOOD_FINISHES or finishes == MOST_FINISHES:
                break
        else:
            levels.append(elite.level)
            if _is_hopeless(levels, process.model.threshold):
                break
        affordable = ROUND_STEPS / max(elite.everyone.clock.mean(), 1)
        size = int(np.clip(affordable, *(FINISHERS if finishes else CLIMBERS)))
        elite = draw_elite(run, process, size, region, elite)
    return Pilot(process, region, first, last, None if finishes else max(levels), family)


def is_good(elite: Elite) -> bool:
    return effective_size(elite.log_weights) >= GOOD_SHARE * len(elite.ends)


def _refitted(run: Run, process: LearnedTilt, elite: Elite, is_stuck: bool) -> LearnedTilt:
    weights = _tempered(elite.log_weights)
    start_law = process.start_law.fitted(elite.start_draws, weights)
    if not len(elite.stretches.steps):
        return process.tuned(process.parameters, start_law)
    shift, fit = fit_tilt(process, elite.stretches, weights[elite.stretches.path], run.rng)
    steps, least_ratio = 10 * elite.ends.clock.max() + 100, 2 * log_ratio(elite.ends).min() - 30
    # About one unlikely turn a path, where the event may need one that no path has taken yet.
    # At the event a few remain, or a turn that one round lacks would be lost for good.
    cuts = max(sum(len(use.cuts) for use in process.uses), 1)
    turns = STRAY_TURNS / cuts if elite.level == math.inf and process.picks else float(is_stuck)
    length = max(elite.everyone.clock.mean(), 2)
    limits = Limits(steps, least_ratio, shift, boost=turns / length, leisure=1 / (cuts * length))
    return process.tuned(np.r_[limits, fit], start_law)


def _tempered(log_weights: np.ndarray) -> np.ndarray:
    """Weights that add up to their effective number, and are flattened if that is too small."""
    wanted = min(FEWEST_EFFECTIVE, np.isfinite(log_weights).sum() / 2)
    while effective_size(log_weights) < wanted:
        log_weights = 0.8 * log_weights
    return shares(log_weights) * effective_size(log_weights)


def _is_hopeless(levels: list[float], threshold: float) -> bool:
    """Whether the rounds that are left would fall short, even at twice the latest pace."""
    if len(levels) <= PATIENCE:
        return False
    best, earlier, left = max(levels), max(levels[:-PATIENCE]), MOST_ROUNDS - len(levels)
    if earlier == -math.inf:  # the pilot is still learning to outlast the stop, or finds no path
        return len(levels) > 3 * PATIENCE
    return left <= 0 or best + 2 * (best - earlier) * left / PATIENCE <= threshold

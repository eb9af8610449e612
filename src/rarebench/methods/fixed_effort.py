"""Algorithm 1 of Jacquemart-Tomi, Morio and Le Gland (2013). With a = 1, it is plain splitting."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rarebench import checks
from rarebench.engine import memory
from rarebench.engine.particles import Particles
from rarebench.engine.process import Process
from rarebench.engine.resampling import SCHEMES
from rarebench.engine.run import Run
from rarebench.engine.weights import log_sum, shares
from rarebench.methods import intervals
from rarebench.methods.levels import Ladder
from rarebench.methods.outcome import Estimator, Outcome


def fixed_effort(
    process: Process,
    log_a: Callable[[int, Particles], np.ndarray],
    choose_levels: Callable[[Run, int], Ladder],
    resampling: str,
    entrances: bool,
) -> Estimator:
    checks.one_of("resampling", resampling, SCHEMES)
    if not isinstance(entrances, bool | np.bool_):
        raise TypeError(f"entrances must be True or False, not {entrances!r}")

    def estimator(run: Run, n: int) -> Outcome:
        ladder = choose_levels(run, n)
        history = History(process, ladder, n, entrances)
        run.expect(n * (len(ladder.levels) + 1))

        particles, ancestors = process.start(n, run.rng), np.arange(n)
        log_theta, log_v = 0.0, np.zeros(n)
        for k, level in enumerate([*ladder.levels, math.inf], start=1):
            run.advance(process, particles, level)
            passed = np.flatnonzero(particles.peak >= level)
            particles, ancestors, log_v = particles[passed], ancestors[passed], log_v[passed]
            history.add(particles, log_theta + log_v - math.log(n))
            if level == math.inf or not len(passed):
                break
            log_w = log_a(k, particles)
            log_theta += log_sum(log_w) - math.log(n)
            chosen = run.select(log_w, n, resampling)
            particles, ancestors, log_v = (
                particles[chosen],
                ancestors[chosen],
                (log_v - log_w)[chosen],
            )

        log_estimate = history.log_reached[-1]
        if not ladder.levels:
            interval = intervals.binomial(len(particles), n)
        elif not len(particles):
            interval = intervals.EXTINCT
        else:
            log_hits = log_theta + log_v - math.log(n)
            # No run does better than ideal level sets.
            ideal = sum(1 / count - 1 / n for count in history.counts)
            drifts = len(ladder.levels) if resampling == "multinomial" else 0
            families = intervals.by_ancestor(log_hits, ancestors, n)
            interval = intervals.by_family(families, log_hits, drifts, ideal)
        return Outcome(log_estimate, interval, history.records(), ladder.stalled_at)

    return estimator


class History:
    """What a run has seen at each level."""

    def __init__(self, process: Process, ladder: Ladder, n: int, entrances: bool) -> None:
        self.levels = np.array([*ladder.levels, process.model.threshold])
        self.log_reached: list[float] = []
        self.counts: list[int] = []
        self.samples: np.ndarray | None = None
        if entrances:
            shape = (len(self.levels), n, 2 + process.model.dimension)
            memory.require(3 * 8 * math.prod(shape), "the entrance samples", "lower n")
            self.samples = np.full(shape, math.nan)

    def add(self, passed: Particles, log_weights: np.ndarray) -> None:
        """The weights sum to the estimated probability of reaching this level."""
        if self.samples is not None and len(passed):
            sample = np.column_stack([shares(log_weights), passed.time, passed.state])
            self.samples[len(self.counts), : len(passed)] = sample
        self.log_reached.append(log_sum(log_weights))
        self.counts.append(len(passed))

    def records(self) -> dict[str, Any]:
        probability = np.full(len(self.levels), math.nan)
        probability[: len(self.counts)] = np.exp(np.diff(self.log_reached, prepend=0))
        records: dict[str, Any] = {
            "level": (("stage",), self.levels),
            "level_probability": (("stage",), probability),
        }
        if self.samples is not None:
            records |= {
                "entrance_weight": (("stage", "particle"), self.samples[..., 0]),
                "entrance_time": (("stage", "particle"), self.samples[..., 1]),
                "entrance_state": (("stage", "particle", "coordinate"), self.samples[..., 2:]),
            }
        return records

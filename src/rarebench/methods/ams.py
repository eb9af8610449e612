"""Adaptive multilevel splitting (Cérou and Guyader, 2007), in the form that Bréhier, Gazeau,
Goudenège, Lelièvre and Rousset (2016) proved unbiased for chains with ties."""

import math

import numpy as np

from rarebench import checks
from rarebench.engine.bulk import take, within
from rarebench.engine.particles import Particles
from rarebench.engine.processes import stepping_process
from rarebench.engine.resampling import multinomial
from rarebench.engine.run import Run
from rarebench.engine.weights import log_sum, log_sums_by
from rarebench.methods import intervals
from rarebench.methods.learning.score import may_learn_importance
from rarebench.methods.levels import refuse_hopeless
from rarebench.methods.outcome import Estimator, Outcome
from rarebench.models.kinds import Function, Model


@may_learn_importance
def ams(model: Model, *, kill: float = 0.25, importance: Function | None = None) -> Estimator:
    """The lowest paths are killed, and regrown from the others, in rounds."""
    if checks.positive("kill", kill) >= 1:
        checks.whole("kill, as a number of paths,", kill)
    process = stepping_process(model, importance)
    top = math.inf if importance else model.threshold

    def maxima_from(run: Run, particles: Particles, keys: np.ndarray) -> np.ndarray:
        ends = particles.copy()
        run.advance(process, ends, exact_peaks=True, keys=keys)
        return ends.peak.copy()

    def estimator(run: Run, n: int) -> Outcome:
        if kill >= max(n, 2):
            raise ValueError(f"kill must be fewer than the n = {n} paths, not {kill}")
        k = int(kill) if kill >= 1 else max(1, int(kill * n))
        # No path is stored: each is replayed from where it branched, by its key.
        branches, keys, ancestors = process.start(n, run.rng), run.new_keys(n), np.arange(n)
        maxima = maxima_from(run, branches, keys)
        log_weight = copied = ideal = 0.0
        levels: list[float] = []

        while (level := float(np.partition(maxima, k - 1)[k - 1])) < top:
            above = math.nextafter(level, math.inf)
            killed, survivors = within(maxima, -math.inf, level), within(maxima, above, math.inf)
            if not len(survivors):
                return Outcome(-math.inf, intervals.EXTINCT, stalled_at=level)
            parents = take(survivors, multinomial(np.ones(len(survivors)), len(killed), run.rng))
            copies = branches[parents]
            run.advance(process, copies, above, keys=take(keys, parents))
            branches[killed], keys[killed] = copies, run.new_keys(len(killed))
            maxima[killed] = maxima_from(run, copies, keys[killed])
            ancestors[killed] = ancestors[parents]

            log_weight += math.log(len(survivors) / n)
            copied += len(killed) / n
            ideal += 1 / len(survivors) - 1 / n
            levels.append(level)
            refuse_hopeless(process, levels, log_weight / math.log(10), "raise n")

        hits = np.flatnonzero(maxima == math.inf)
        if not levels:
            log_fraction = math.log(len(hits) / n) if len(hits) else -math.inf
            return Outcome(log_fraction, intervals.binomial(len(hits), n))
        log_hits = np.full(len(hits), log_weight - math.log(n))
        families = log_sums_by(ancestors[hits], log_hits, n)
        ideal += 1 / max(len(hits), 1) - 1 / n
        interval = intervals.by_family(families, intervals.Evenness.of(log_hits), copied, ideal)
        return Outcome(log_sum(log_hits), interval)

    return estimator

"""The exponent of t^−α that gives I2S its least variance, as a pilot estimates that.

Theorem 1 of Jacquemart-Tomi, Morio and Le Gland (2013) has a term for each level k. With A the
product of a path's potentials before it and u the chance of finishing from it, the term is
E[A; level k − 1 is reached] · E[u² / A; level k is reached] / P² − 1. A sweep that is steered by
learned chances has the weighted paths, and the u, to estimate that for any α.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rarebench.engine.bulk import each
from rarebench.engine.particles import Particles
from rarebench.engine.process import Process
from rarebench.engine.run import Run
from rarebench.engine.weights import log_sum
from rarebench.methods.fixed_effort import FixedEffort
from rarebench.methods.history import History
from rarebench.methods.learning.chances import Chances
from rarebench.methods.learning.potential import learn_chances, sweep_size
from rarebench.methods.learning.sweeps import Trials, sweep
from rarebench.methods.outcome import Outcome

LogPotential = Callable[[list[float], int, Particles], np.ndarray]
ALPHAS = np.r_[0, np.geomspace(0.01, 4, 70)]
GOOD_ENOUGH = 1.03


@dataclass(frozen=True)
class WithAlpha(FixedEffort):
    alpha: float = 0.0

    def climb(self, run: Run, n: int, lineage: bool = False) -> tuple[Outcome, History]:
        outcome, history = super().climb(run, n, lineage)
        records = outcome.records | {"learned_alpha": ((), np.array(self.alpha))}
        return replace(outcome, records=records), history


def power_law(process: Process, alpha: float) -> LogPotential:
    def log_a(clock: np.ndarray) -> np.ndarray:
        return -alpha * _log_time(process, clock * process.tick)

    return lambda _, k, passed: each(log_a, passed.clock)


def with_learned_alpha(plain: FixedEffort, pilot: int | None, run: Run, n: int) -> WithAlpha:
    plain, size = plain.tune(run, n), sweep_size(plain.process, n, pilot)
    process, levels, alpha = plain.process, plain.choose_levels(run, n).levels, 0.0
    if levels:
        chances = learn_chances(run, process, levels, size)
        variances = _variances(process, sweep(run, process, levels, 3 * size, chances), chances)
        # Few paths miss the tails that make a large α bad, so take the least that is near the best.
        alpha = float(ALPHAS[np.argmax(variances <= GOOD_ENOUGH * variances.min())])
    return replace(WithAlpha(**vars(plain)), log_a=power_law(process, alpha), alpha=alpha)


def _variances(process: Process, stages: list[Trials], chances: Chances) -> np.ndarray:
    """For each of ALPHAS, without the first level's term, which is the same for all."""
    variances, sums = np.zeros(len(ALPHAS)), None
    for k, stage in enumerate(stages, start=1):
        if not len(passed := np.flatnonzero(stage.passed)):
            break
        log_times = _log_time(process, stage.before.variables[:, 0])
        sums = log_times + (0 if sums is None else sums[stage.parents])
        log_a, log_w = -ALPHAS[:, None] * sums, stage.log_weights
        log_u = chances(k + 1, stage.after.take(passed))
        log_terms = (
            special.logsumexp(log_w + log_a, axis=1)
            + special.logsumexp(log_w[passed] + 2 * log_u - log_a[:, passed], axis=1)
            - 2 * log_sum(log_w[passed] + log_u)
        )
        variances += np.expm1(log_terms.clip(0, 600))
        sums = sums[passed]
    return variances


def _log_time(process: Process, times: np.ndarray) -> np.ndarray:
    # A start above a level passes it at t = 0. Any positive potential is unbiased, so bound it.
    return np.log(np.maximum(times, process.shortest_time))

"""Algorithm 1 of Jacquemart-Tomi, Morio and Le Gland (2013). With a = 1, it is plain splitting."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rarebench import checks
from rarebench.engine.bulk import minus, plus, take
from rarebench.engine.particles import Particles
from rarebench.engine.process import Process
from rarebench.engine.resampling import SCHEMES
from rarebench.engine.run import Run
from rarebench.engine.weights import Weights, largest, log_sum, log_sums_by, weigh
from rarebench.methods import intervals
from rarebench.methods.drift import drift_of
from rarebench.methods.history import History
from rarebench.methods.levels import Ladder
from rarebench.methods.outcome import Interval, Outcome
from rarebench.methods.stages import Brood, Stage, n_trials


@dataclass(frozen=True)
class FixedEffort:
    """With `ratio`, `log_a` gives ψ, and the potential is its ratio to ψ at the level before."""

    process: Process
    log_a: Callable[[list[float], int, Particles], np.ndarray]
    choose_levels: Callable[[Run, int], Ladder]
    resampling: str
    entrances: bool
    stage: Stage = n_trials
    ratio: bool = False

    def __post_init__(self) -> None:
        checks.one_of("resampling", self.resampling, SCHEMES)
        checks.flag("entrances", self.entrances)

    def __call__(self, run: Run, n: int) -> Outcome:
        return self.climb(run, n)[0]

    def tune(self, run: Run, n: int) -> "FixedEffort":
        ladder = self.choose_levels(run, n)
        return replace(self, choose_levels=lambda run, n: ladder)

    def climb(self, run: Run, n: int, lineage: bool = False) -> tuple[Outcome, History]:
        process, ladder = self.process, self.choose_levels(run, n)
        history = History(process, ladder.levels, n, self.entrances, lineage)
        run.expect(n * (len(ladder.levels) + 1))

        draw, log_theta, drifts = partial(history.start, run), 0.0, 0.0
        for k, level in enumerate([*ladder.levels, math.inf], start=1):
            passage = self.stage(run, process, draw, level, n)
            passed = passage.particles
            if k == 1:
                ancestors, log_v = np.arange(len(passed)), np.zeros(len(passed))
            else:
                ancestors, log_v = take(ancestors, passage.parents), take(log_v, passage.parents)
            log_theta -= math.log(passage.trials)
            history.add(passage, log_v, log_theta)
            if level == math.inf or not len(passed):
                break
            if (top := largest(log_w := self.log_a(ladder.levels, k, passed))) == -math.inf:
                return Outcome(-math.inf, intervals.EXTINCT, history.records()), history
            # A vast constant in the potential would round the weights away.
            log_w = plus(log_w, -top, log_v) if self.ratio else plus(log_w, -top)
            weights = weigh(log_w)
            log_theta, log_v = log_theta + weights.log_sum, minus(log_v, log_w)
            draw = partial(self._children, run, passed, weights)
            drifts += drift_of(self.resampling, weights, n)

        history.log_hits = log_hits = log_theta + log_v + process.log_payoff_of(passed)
        interval = self._interval(log_hits, ancestors, history, n, drifts)
        return Outcome(log_sum(log_hits), interval, history.records(), ladder.stalled_at), history

    def _children(self, run: Run, parents: Particles, weights: Weights, count: int) -> Brood:
        return Brood(parents, run.select(weights, count, self.resampling))

    def _interval(
        self, log_hits: np.ndarray, ancestors: np.ndarray, history: History, n: int, drifts: float
    ) -> Interval:
        if len(history.levels) == 1 and self.process.model.payoff is None:
            return intervals.binomial(history.counts[0], history.trials[0])
        if not len(log_hits):
            return intervals.EXTINCT
        families = log_sums_by(ancestors, log_hits, n)
        # No run does better than ideal level sets. With fixed successes, families do not show that.
        ideal = float(np.sum(1 / np.array(history.counts) - 1 / np.array(history.trials)))
        unseen = 0 if self.stage is n_trials else ideal
        return intervals.by_family(families, intervals.Evenness.of(log_hits), drifts, ideal, unseen)

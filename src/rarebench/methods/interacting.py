"""Particles that move together and are selected at given times (Del Moral and Garnier, 2005).

A particle is selected in proportion to its weight times ψ, and its copies' weights are in
proportion to 1 / ψ. So the potential of each selection is the ratio of ψ to its ancestor's.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from rarebench.engine.bulk import FAR, descending, minus, plus, take
from rarebench.engine.particles import Particles
from rarebench.engine.process import Measure, Process
from rarebench.engine.run import Run
from rarebench.engine.weights import Weights, add_by, largest, log_sum, weigh
from rarebench.methods import intervals
from rarebench.methods.drift import Drift
from rarebench.methods.levels import Ladder
from rarebench.methods.outcome import Outcome
from rarebench.methods.survey import Survey

LogPsi = Callable[[Particles, np.ndarray], np.ndarray]  # of the particles and their log weights
HOPELESS = -1000 * math.log(10)


class Hits:
    """The paths that have met the event, set aside with their weights."""

    def __init__(self, process: Process, n: int, drift: Drift | None) -> None:
        self._process, self._drift = process, drift
        self.log_probability = -math.inf
        self.by_ancestor = np.full(n, -math.inf)
        self._count, self._log_squares = 0, -math.inf

    def add(self, particles: Particles, log_weights: np.ndarray, ancestors: np.ndarray) -> None:
        if len(hit := particles.reaching(math.inf)):
            log_hits = take(log_weights, hit)
            found = weigh(log_hits, keep=False)
            self.log_probability = np.logaddexp(self.log_probability, found.log_sum)
            if self._process.model.payoff is not None:
                log_hits += self._process.log_payoff_of(particles[hit])
                found = weigh(log_hits, keep=False)
            self._count += len(hit)
            self._log_squares = np.logaddexp(self._log_squares, found.log_squares)
            add_by(self.by_ancestor, take(ancestors, hit), log_hits)
            if self._drift:
                self._drift.credit(hit, log_hits)

    def outcome(self, selections: int) -> Outcome:
        if (log_estimate := log_sum(self.by_ancestor)) == -math.inf:
            return Outcome(log_estimate, intervals.EXTINCT)
        hits = intervals.Evenness(math.exp(2 * log_estimate - self._log_squares), self._count)
        if self._drift and selections:
            interval = intervals.by_island(self.by_ancestor, hits, self._drift.errors())
        else:
            interval = intervals.by_family(self.by_ancestor, hits, selections)
        return Outcome(log_estimate, interval)


def interact(
    run: Run,
    process: Process,
    n: int,
    selections: Iterable[float],
    log_psi: LogPsi,
    resampling: str,
    *,
    log_ratio: Measure | None = None,
    least_effective: float = math.inf,
    log_negligible: float = HOPELESS,
) -> Outcome:
    """`selections` are clock readings. `log_ratio` is the likelihood ratio of a tilted path so far.

    No selection is made while the effective sample size is `least_effective` or more, and none
    after the paths that go on have come to a negligible weight.
    """
    particles, ancestors = process.start(n, run.rng), np.arange(n)
    # A formula gives the drift only if every hit has been through every multinomial selection.
    drift = None if resampling == "multinomial" and process.model.monitor == "final" else Drift(n)
    log_w, hits, count = np.full(n, -math.log(n)), Hits(process, n, drift), 0

    for until in selections:
        run.advance(process, particles, until=until)
        weights = plus(log_w, log_ratio(particles)) if log_ratio else log_w
        if len(alive := particles.going_on()) < len(particles):
            hits.add(particles, weights, ancestors)
            particles, ancestors = particles.giving_way_to(alive), take(ancestors, alive)
            log_w = take(log_w, alive)
            weights = take(weights, alive) if log_ratio else log_w
            if drift:
                drift.keep(alive)
        del alive  # selection is when the most memory is held

        # Once the hits outweigh all that goes on, plain paths are precise enough for the rest.
        enough = max(hits.log_probability, log_negligible)
        if largest(weights) <= enough and log_sum(weights) <= enough:
            break
        if (top := largest(promise := log_psi(particles, weights))) == -math.inf:
            break
        log_g = plus(promise, -top, weights)  # a vast constant would round the weights away
        if until == 0 and log_g.min() == largest(log_g):
            continue
        if (g := weigh(log_g)).effective_size < least_effective:
            chosen, count = _select(run, g, promise, n, resampling), count + 1
            particles, ancestors = particles.giving_way_to(chosen), take(ancestors, chosen)
            log_w = take(minus(log_w, log_g, math.log(n) - g.log_sum), chosen)
            if drift:
                drift.select(g, promise, chosen)
            del chosen
        del promise, log_g, g

    if len(particles):
        run.advance(process, particles)
        hits.add(particles, log_w + log_ratio(particles) if log_ratio else log_w, ancestors)
    return hits.outcome(count)


def _select(run: Run, g: Weights, promise: np.ndarray, n: int, scheme: str) -> np.ndarray:
    """In order of promise, systematic selection trades a path only for one that is as good."""
    if scheme != "systematic":
        return run.select(g, n, scheme)
    order = descending(promise)
    chosen = take(order, run.select(g._replace(relative=take(g.relative, order)), n, scheme))
    if n > FAR:  # so many are much faster to copy in the order in which they lie, and in place
        chosen.sort()
    return chosen


def negligible(ladder: Ladder, seen: Survey) -> float:
    """Where a pilot stalled, paths far rarer than any that it saw are not worth keeping alive."""
    return HOPELESS if ladder.stalled_at is None else 2 * seen.log_probabilities[-1] - 20


def regular(process: Process, every: int) -> range:
    """Clock readings `every` steps apart, from the start until the horizon if there is one."""
    return range(0, process.steps or process.model.max_steps, every)

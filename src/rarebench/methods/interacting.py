"""Particles that move together and are selected at given times (Del Moral and Garnier, 2005).

A particle is selected in proportion to its weight times ψ, and its copies' weights are in
proportion to 1 / ψ. So the potential of each selection is the ratio of ψ to its ancestor's.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from rarebench.engine.particles import Particles
from rarebench.engine.process import Measure, Process
from rarebench.engine.run import Run
from rarebench.engine.weights import effective_size, log_sum
from rarebench.methods import intervals
from rarebench.methods.levels import Ladder
from rarebench.methods.outcome import Outcome
from rarebench.methods.survey import Survey

LogPsi = Callable[[Particles, np.ndarray], np.ndarray]  # of the particles and their log weights
HOPELESS = -1000 * math.log(10)


class Hits:
    """The paths that have met the event, set aside with their weights."""

    def __init__(self, process: Process, n: int) -> None:
        self._process = process
        self.log_probability = -math.inf
        self.by_ancestor = np.full(n, -math.inf)
        self.batches: list[np.ndarray] = []

    def add(self, particles: Particles, log_weights: np.ndarray, ancestors: np.ndarray) -> None:
        if len(hit := np.flatnonzero(particles.hit)):
            self.log_probability = np.logaddexp(self.log_probability, log_sum(log_weights[hit]))
            self.batches.append(log_weights[hit] + self._process.log_payoff_of(particles[hit]))
            np.logaddexp.at(self.by_ancestor, ancestors[hit], self.batches[-1])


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
    log_w, hits, count = np.full(n, -math.log(n)), Hits(process, n), 0

    for until in selections:
        run.advance(process, particles, until=until)
        weights = log_w + log_ratio(particles) if log_ratio else log_w
        hits.add(particles, weights, ancestors)
        if len(alive := np.flatnonzero(particles.running)) < len(particles):
            particles, ancestors = particles[alive], ancestors[alive]
            log_w, weights = log_w[alive], weights[alive]

        # Once the hits outweigh all that goes on, plain paths are precise enough for the rest.
        if log_sum(weights) <= max(hits.log_probability, log_negligible):
            break
        if (promise := log_psi(particles, weights)).max() == -math.inf:
            break
        log_g = weights + (promise - promise.max())  # a vast constant would round the weights away
        if until == 0 and np.ptp(log_g) == 0:
            continue
        if least_effective == math.inf or effective_size(log_g) < least_effective:
            chosen, count = _select(run, log_g, promise, n, resampling), count + 1
            particles, ancestors = particles[chosen], ancestors[chosen]
            log_w = log_w[chosen] - log_g[chosen] + (log_sum(log_g) - math.log(n))

    if len(particles):
        run.advance(process, particles)
        hits.add(particles, log_w + log_ratio(particles) if log_ratio else log_w, ancestors)
    # The families' drift is known only if all the hits have been through all the selections.
    drifts = count if resampling == "multinomial" and len(hits.batches) == 1 else 0
    interval = intervals.by_family(hits.by_ancestor, np.concatenate([[], *hits.batches]), drifts)
    return Outcome(log_sum(hits.by_ancestor), interval)


def _select(run: Run, log_g: np.ndarray, promise: np.ndarray, n: int, scheme: str) -> np.ndarray:
    """In order of promise, systematic selection trades a path only for one that is as good."""
    if scheme != "systematic":
        return run.select(log_g, n, scheme)
    order = np.argsort(promise)
    return order[run.select(log_g[order], n, scheme)]


def negligible(ladder: Ladder, seen: Survey) -> float:
    """Where a pilot stalled, paths far rarer than any that it saw are not worth keeping alive."""
    return HOPELESS if ladder.stalled_at is None else 2 * seen.log_probabilities[-1] - 20


def regular(process: Process, every: int) -> range:
    """Clock readings `every` steps apart, from the start until the horizon if there is one."""
    return range(0, process.steps or process.model.max_steps, every)

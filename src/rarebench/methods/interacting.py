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
from rarebench.methods.outcome import Outcome

LogPsi = Callable[[Particles, np.ndarray], np.ndarray]  # of the particles and their log weights
HOPELESS = -1000 * math.log(10)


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
) -> Outcome:
    """`selections` are clock readings. `log_ratio` is the likelihood ratio of a tilted path so far.

    No selection is made while the effective sample size is `least_effective` or more.
    """
    particles, ancestors = process.start(n, run.rng), np.arange(n)
    log_w = np.full(n, -math.log(n))
    log_hit, by_ancestor, hits, count = -math.inf, np.full(n, -math.inf), [], 0

    def advance(until: float) -> np.ndarray:
        """Sets the hits aside, and returns the log weights of the paths that go on."""
        nonlocal particles, ancestors, log_w, log_hit
        run.advance(process, particles, until=until)
        weights = log_w + log_ratio(particles) if log_ratio else log_w
        if len(hit := np.flatnonzero(particles.hit)):
            log_hit = float(np.logaddexp(log_hit, log_sum(weights[hit])))
            hits.append(weights[hit] + process.log_payoff_of(particles[hit]))
            np.logaddexp.at(by_ancestor, ancestors[hit], hits[-1])
        if len(alive := np.flatnonzero(particles.running)) < len(particles):
            particles, ancestors, log_w = particles[alive], ancestors[alive], log_w[alive]
            return weights[alive]
        return weights

    for until in selections:
        weights = advance(until)
        # Once the hits outweigh all that goes on, plain paths are precise enough for the rest.
        if log_sum(weights) <= max(log_hit, HOPELESS):
            break
        log_g = weights + (promise := log_psi(particles, weights))
        if log_g.max() == -math.inf:
            break
        if until == 0 and np.ptp(log_g) == 0:
            continue
        if least_effective < math.inf and effective_size(log_g) >= least_effective:
            continue
        chosen, count = _select(run, log_g, promise, n, resampling), count + 1
        particles, ancestors = particles[chosen], ancestors[chosen]
        log_w = log_w[chosen] - log_g[chosen] + (log_sum(log_g) - math.log(n))
    advance(math.inf)

    # The families' drift is known only if all the hits have been through all the selections.
    drifts = count if resampling == "multinomial" and len(hits) == 1 else 0
    interval = intervals.by_family(by_ancestor, np.concatenate([[], *hits]), drifts)
    return Outcome(log_sum(by_ancestor), interval)


def _select(run: Run, log_g: np.ndarray, promise: np.ndarray, n: int, scheme: str) -> np.ndarray:
    """In order of promise, systematic selection trades a path only for one that is as good."""
    if scheme != "systematic":
        return run.select(log_g, n, scheme)
    order = np.argsort(promise)
    return order[run.select(log_g[order], n, scheme)]


def regular(process: Process, every: int) -> range:
    """Clock readings `every` steps apart, from the start until the horizon if there is one."""
    return range(0, process.steps or process.model.max_steps, every)

"""Trees of trials with fixed splitting factors, grown depth first: branching and RESTART.

A trial of rank k weighs 1 / C_k, where C_k is the product of the first k factors. Passing a level
raises its rank, and brings copies that are born at that level. Falling lowers its rank again, and
it dies if that goes under its birth. So of C_k trials, C_j outlive a fall to rank j, on average,
and their weight makes up for the rest.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rarebench.engine.particles import Particles
from rarebench.engine.process import Process
from rarebench.engine.run import Run
from rarebench.engine.weights import log_sum
from rarebench.methods import intervals
from rarebench.methods.factors import Rules, log_products
from rarebench.methods.levels import Ladder
from rarebench.methods.outcome import Estimator, Interval, Outcome
from rarebench.methods.survey import Survey, survey, survey_size
from rarebench.methods.trials import BIRTH, COPIES, RANK, ROOT, Stack, Trials, gathered, main_trials

BATCH = 2**13  # the trials that move at a time


class Roots(NamedTuple):
    """Makes the main trials of some indices. Each goes on until its entry of `ends`."""

    make: Callable[[np.ndarray], Trials]
    ends: np.ndarray
    stride: float = math.inf  # the most steps that a trial takes before the budget is checked

    def end_of(self, tags: np.ndarray) -> np.ndarray:
        return np.where(tags[:, BIRTH] == 0, self.ends[tags[:, ROOT]], math.inf)


def transient(
    process: Process, choose_levels: Callable[[Run, int], Ladder], pilot: int | None, rules: Rules
) -> Estimator:
    def estimator(run: Run, n: int) -> Outcome:
        ladder = choose_levels(run, n)
        seen = survey(run, process, ladder.levels, survey_size(n, pilot))
        roots = Roots(
            lambda indices: main_trials(process.start(len(indices), run.rng), indices, 0),
            np.full(n, math.inf),
        )
        return grow(run, process, roots, ladder, seen, rules)

    return estimator


def grow(
    run: Run, process: Process, roots: Roots, ladder: Ladder, seen: Survey, rules: Rules
) -> Outcome:
    """The mean over the roots of the weight that each one's tree brings to the event."""
    n, log_c = len(roots.ends), log_products(rules.factor, seen)
    edges = np.array([-math.inf, *ladder.levels, math.inf])
    budget = run.cost + rules.max_growth * max(n, 100) * max(seen.cost, 1)
    foreseen = np.max(log_c[1:] + seen.log_probabilities[:-1], initial=0)
    too_many = foreseen > math.log(rules.max_growth)
    log_totals, stack, started = np.full(n, -math.inf), Stack(), 0
    run.expect(n * np.exp(np.diff(log_c)).sum())

    while not too_many and (stack or started < n):
        batch = stack.pop(BATCH)
        if fresh := min(n - started, BATCH - sum(len(part.tags) for part in batch)):
            batch.append(roots.make(np.arange(started, started + fresh)))
            started += fresh
        particles, tags = gathered(batch)
        root, rank = tags[:, ROOT], tags[:, RANK]

        floor = edges[np.maximum(rank - rules.slack, 0).astype(int)]
        until = np.minimum(roots.end_of(tags), particles.clock + roots.stride)
        run.advance(process, particles, edges[rank + 1], floor=floor, until=until)

        counts = particles.tallies[:, 0] if process.tallying else particles.hit * 1.0
        scored = np.flatnonzero(counts)
        np.logaddexp.at(log_totals, root[scored], np.log(counts[scored]) - log_c[rank[scored]])
        counts[:] = 0

        trials = Trials(particles, tags).take(np.flatnonzero(particles.running))
        region = regions(process, trials.particles, edges)
        trials = _split_or_kill(run, trials, region, log_c, rules.slack)
        stack.push(trials, np.flatnonzero(trials.particles.clock < roots.end_of(trials.tags)))
        too_many = run.cost > budget

    records = {
        "level": (("stage",), np.append(ladder.levels, process.model.threshold)),
        "level_factor": (("stage",), np.append(np.exp(np.diff(log_c)), math.nan)),
        "most_held": ((), np.array(stack.most)),
    }
    if too_many:
        return Outcome(math.nan, Interval(math.nan, math.nan, "exploded"), records)
    log_estimate = log_sum(log_totals) - math.log(n)
    return Outcome(log_estimate, intervals.independent(log_totals), records, ladder.stalled_at)


def regions(process: Process, particles: Particles, edges: np.ndarray) -> np.ndarray:
    """How many levels each particle is above. Its peak forgets its past, so it can pass anew."""
    particles.peak[:] = np.nan_to_num(process.height_of(particles), nan=-math.inf)
    return np.searchsorted(edges[1:-1], particles.peak, side="right")


def _split_or_kill(
    run: Run, trials: Trials, region: np.ndarray, log_c: np.ndarray, slack: float
) -> Trials:
    """The trials that outlive their new rank, and a brood for each level that one has passed."""
    before = trials.tags[:, RANK].copy()
    trials.tags[:, RANK] = rank = np.clip(before, region, region + slack).astype(int)
    survivors = np.flatnonzero(rank >= trials.tags[:, BIRTH])

    risen = np.maximum(rank - before, 0)
    parents = np.repeat(np.arange(len(risen)), risen)
    births = rank[parents] + 1 + np.arange(len(parents)) - np.cumsum(risen)[parents]
    log_mean = log_c[births] - log_c[before[parents]]
    mean = np.exp(np.minimum(log_mean, 30)) * -np.expm1(log_c[births - 1] - log_c[births])
    copies = (mean + run.rng.random(len(mean))).astype(int)  # rounded at random, to keep the mean

    born = np.flatnonzero(copies)
    both = trials.take(np.concatenate([survivors, parents[born]]))
    both.tags[len(survivors) :, BIRTH] = births[born]
    both.tags[len(survivors) :, COPIES] = copies[born]
    return both

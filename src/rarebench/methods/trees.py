"""Trees of trials with fixed splitting factors, grown depth first: branching and RESTART.

A trial of rank k weighs 1 / C_k, where C_k is the product of the first k factors. Passing a level
raises its rank, and brings copies that are born at that level. Falling lowers its rank again, and
it dies if that goes under its birth. So of C_k trials, C_j outlive a fall to rank j, on average,
and their weight makes up for the rest.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rarebench.engine.particles import Particles
from rarebench.engine.process import Process
from rarebench.engine.run import Run
from rarebench.engine.weights import log_mean
from rarebench.methods import intervals
from rarebench.methods.factors import Rules, log_products
from rarebench.methods.levels import Ladder
from rarebench.methods.outcome import Estimator, Outcome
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


class Forest:
    """The trees of n roots. Each root is credited with the weighted hits and steps of its own."""

    def __init__(self, process: Process, ladder: Ladder, seen: Survey, rules: Rules) -> None:
        self._process, self._ladder, self._seen, self._rules = process, ladder, seen, rules
        self.edges = np.array([-math.inf, *ladder.levels, math.inf])
        self._log_c = log_products(rules.factor, seen)

    def grow(self, run: Run, roots: Roots) -> Outcome:
        n, stack, started = len(roots.ends), Stack(), 0
        self.log_hits, self.steps = np.full(n, -math.inf), np.zeros(n)
        budget = run.cost + self._allowance() * max(n, 100)
        run.expect(n * np.exp(np.diff(self._log_c)).sum())

        while stack or started < n:
            if run.cost >= budget:
                return Outcome(math.nan, intervals.EXPLODED, self._records(stack))
            batch = stack.pop(BATCH)
            if fresh := min(n - started, BATCH - sum(len(part.tags) for part in batch)):
                batch.append(roots.make(np.arange(started, started + fresh)))
                started += fresh
            trials = self._advance(run, gathered(batch), roots)
            region = regions(self._process, trials.particles, self.edges)
            trials = _split_or_kill(run, trials, region, self._log_c, self._rules.slack)
            stack.push(trials, np.flatnonzero(trials.particles.clock < roots.end_of(trials.tags)))

        log_estimate, interval = log_mean(self.log_hits), intervals.by_tree(self.log_hits)
        return Outcome(log_estimate, interval, self._records(stack), self._ladder.stalled_at)

    def _advance(self, run: Run, trials: Trials, roots: Roots) -> Trials:
        """Each goes on until its rank may change. Those that can go further are returned."""
        particles, root, rank = trials.particles, trials.tags[:, ROOT], trials.tags[:, RANK]
        floor = self.edges[np.maximum(rank - self._rules.slack, 0).astype(int)]
        began = particles.clock.copy()
        until = np.minimum(roots.end_of(trials.tags), began + roots.stride)
        run.advance(self._process, particles, self.edges[rank + 1], floor=floor, until=until)

        hits = particles.tallies[:, 0] if self._process.tallying else particles.hit * 1.0
        some = np.flatnonzero(hits)
        np.logaddexp.at(self.log_hits, root[some], np.log(hits[some]) - self._log_c[rank[some]])
        if self._process.tallying:
            np.add.at(self.steps, root, (particles.clock - began) * np.exp(-self._log_c)[rank])
            particles.tallies[:, 0] = 0
        return trials.take(np.flatnonzero(particles.running))

    def _allowance(self) -> float:
        """The steps for each root: none, if the survey foresees too many trials at some level."""
        growth = np.max(self._log_c[1:] + self._seen.log_probabilities[:-1], initial=0)
        most = self._rules.max_growth
        return most * max(self._seen.cost, 1) if growth <= math.log(most) else 0

    def _records(self, stack: Stack) -> dict[str, Any]:
        return {
            "level": (("stage",), np.append(self._ladder.levels, self._process.model.threshold)),
            "level_factor": (("stage",), np.append(np.exp(np.diff(self._log_c)), math.nan)),
            "most_held": ((), np.array(stack.most)),
        }


def transient(
    process: Process, choose_levels: Callable[[Run, int], Ladder], pilot: int | None, rules: Rules
) -> Estimator:
    def estimator(run: Run, n: int) -> Outcome:
        def make(indices: np.ndarray) -> Trials:
            return main_trials(process.start(len(indices), run.rng), indices, 0)

        ladder = choose_levels(run, n)
        seen = survey(run, process, ladder.levels, survey_size(n, pilot))
        return Forest(process, ladder, seen, rules).grow(run, Roots(make, np.full(n, math.inf)))

    return estimator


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
    log_ratio = log_c[births] - log_c[before[parents]]
    mean = np.exp(np.minimum(log_ratio, 30)) * -np.expm1(log_c[births - 1] - log_c[births])
    copies = (mean + run.rng.random(len(mean))).astype(int)  # rounded at random, to keep the mean

    born = np.flatnonzero(copies)
    both = trials.take(np.concatenate([survivors, parents[born]]))
    both.tags[len(survivors) :, BIRTH] = births[born]
    both.tags[len(survivors) :, COPIES] = copies[born]
    return both

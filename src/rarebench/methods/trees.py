"""Trees of trials with fixed splitting factors, grown depth first: branching and RESTART.

A trial of rank k weighs 1 / C_k, where C_k is the product of the first k factors. Passing a level
raises its rank, and brings copies that are born at that level. Falling lowers its rank again, and
it dies if that goes under its birth. So of C_k trials, C_j outlive a fall to rank j, on average,
and their weight makes up for the rest.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rarebench import checks
from rarebench.engine.particles import Particles, joined
from rarebench.engine.process import Process
from rarebench.engine.run import Run
from rarebench.engine.weights import log_sum
from rarebench.methods import intervals
from rarebench.methods.levels import Ladder
from rarebench.methods.outcome import Estimator, Interval, Outcome
from rarebench.methods.survey import Survey, survey, survey_size

BATCH = 2**13  # the trials that move at a time
ROOT, BIRTH, RANK, COPIES = range(4)  # the columns of a trial's tag


class Trials(NamedTuple):
    particles: Particles
    tags: np.ndarray

    def take(self, indices: np.ndarray) -> "Trials":
        return Trials(self.particles[indices], self.tags.take(indices, axis=0))


class Rules(NamedTuple):
    """What a user may set. `slack` is how many levels a trial may fall before its rank does."""

    factor: Any
    slack: float
    max_growth: float


class Roots(NamedTuple):
    """Makes the main trials of some indices. Each goes on until its entry of `ends`."""

    make: Callable[[np.ndarray], Trials]
    ends: np.ndarray
    stride: float = math.inf  # the most steps that a trial takes before the budget is checked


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


def main_trials(particles: Particles, indices: np.ndarray, ranks: Any) -> Trials:
    tags = np.zeros((len(indices), 4), np.int64)
    tags[:, ROOT], tags[:, RANK], tags[:, COPIES] = indices, ranks, 1
    return Trials(particles, tags)


def grow(
    run: Run, process: Process, roots: Roots, ladder: Ladder, seen: Survey, rules: Rules
) -> Outcome:
    """The mean over the roots of the weight that each one's tree brings to the event."""
    n, log_c = len(roots.ends), _log_products(rules.factor, seen)
    edges = np.array([-math.inf, *ladder.levels, math.inf])
    budget = run.cost + rules.max_growth * max(n, 100) * max(seen.cost, 1)
    too_many = np.max(log_c[1:] + seen.log_probabilities[:-1], initial=0) > np.log(rules.max_growth)
    log_totals, stack, started = np.full(n, -math.inf), Stack(), 0
    run.expect(n * np.exp(np.diff(log_c)).sum())

    while not too_many and (stack or started < n):
        batch = stack.pop(BATCH)
        if fresh := min(n - started, BATCH - sum(len(part.tags) for part in batch)):
            batch.append(roots.make(np.arange(started, started + fresh)))
            started += fresh
        particles, tags = _joined(batch)
        root, birth, rank = tags[:, ROOT], tags[:, BIRTH], tags[:, RANK]

        floor = edges[np.maximum(rank - rules.slack, 0).astype(int)]
        end = np.where(birth == 0, roots.ends[root], math.inf)
        until = np.minimum(end, particles.clock + roots.stride)
        run.advance(process, particles, edges[rank + 1], floor=floor, until=until)

        counts = particles.tallies[:, 0] if process.tallying else particles.hit * 1.0
        scored = np.flatnonzero(counts)
        np.logaddexp.at(log_totals, root[scored], np.log(counts[scored]) - log_c[rank[scored]])
        counts[:] = 0

        going = np.flatnonzero(particles.running)
        trials = Trials(particles, tags).take(going)
        trials = _split_or_kill(
            run, trials, regions(process, trials.particles, edges), log_c, rules
        )
        is_over = (trials.tags[:, BIRTH] == 0) & (
            trials.particles.clock >= roots.ends[trials.tags[:, ROOT]]
        )
        stack.push(trials, np.flatnonzero(~is_over))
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
    run: Run, trials: Trials, region: np.ndarray, log_c: np.ndarray, rules: Rules
) -> Trials:
    """The trials that outlive their new rank, and a brood for each level that one has passed."""
    before = trials.tags[:, RANK].copy()
    trials.tags[:, RANK] = rank = np.clip(before, region, region + rules.slack).astype(int)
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


class Stack:
    """Trials that wait, the latest born on top. A brood is one entry until its copies are taken.

    Trials of a level are born only once none waits, so a level holds at most a batch of broods and
    a batch of survivors.
    """

    def __init__(self) -> None:
        self._parts: list[Trials] = []
        self._held = self.most = 0

    def __bool__(self) -> bool:
        return bool(self._parts)

    def push(self, trials: Trials, indices: np.ndarray) -> None:
        if len(indices):
            births = trials.tags[indices, BIRTH].astype(np.int16)  # which NumPy sorts by radix
            self._parts.append(trials.take(indices[np.argsort(births, kind="stable")]))
            self._held += len(indices)
            self.most = max(self.most, self._held)

    def pop(self, size: int) -> list[Trials]:
        popped = []
        while size and self._parts:
            part = self._parts.pop()
            copies = part.tags[:, COPIES]
            taken = np.clip(size - (copies.sum() - copies.cumsum()), 0, copies)
            popped.append(part.take(np.repeat(np.arange(len(taken)), taken)))
            popped[-1].tags[:, COPIES] = 1
            size -= len(popped[-1].tags)
            copies -= taken
            if len(left := np.flatnonzero(copies)):
                self._parts.append(part.take(left))
            self._held -= len(copies) - len(left)
        return popped


def _joined(parts: Sequence[Trials]) -> Trials:
    if len(parts) == 1:
        return parts[0]
    return Trials(joined([p.particles for p in parts]), np.concatenate([p.tags for p in parts]))


def _log_products(factor: Any, seen: Survey) -> np.ndarray:
    """log C_k from k = 0. Left to itself, a factor makes up for the trials that its level loses."""
    if factor is None:
        return np.append(0, -seen.log_probabilities[:-1])
    return np.append(0, np.log(np.broadcast_to(factor, len(seen.log_probabilities) - 1)).cumsum())


def checked_rules(factor: Any, slack: float, max_growth: Any, inner_levels: int | None) -> Rules:
    """`inner_levels` is the number of levels before the event, if it is known."""
    if np.ndim(factor):
        if inner_levels is None:
            raise ValueError("a list of factors needs given levels; with a pilot, give one factor")
        if len(factor) != inner_levels:
            raise ValueError(
                f"factor must have an entry for each of the {inner_levels} levels before the "
                f"threshold, but it has {len(factor)}"
            )
    for value in [] if factor is None else factor if np.ndim(factor) else [factor]:
        if checks.number("factor", value) < 1:
            raise ValueError(f"factor must be at least 1, not {value}")
    if checks.number("max_growth", max_growth) <= 1:
        raise ValueError(f"max_growth must be more than 1, not {max_growth}")
    return Rules(factor, slack, max_growth)

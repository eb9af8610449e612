"""One stage of splitting: a fixed number of trials, or trials until a fixed number succeed."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rarebench import checks
from rarebench.engine.particles import Particles, joined
from rarebench.engine.process import Process
from rarebench.engine.run import Run


class Passage(NamedTuple):
    """The particles that passed a level. Their count over `trials` is the chance of passing."""

    particles: Particles
    parents: np.ndarray
    keys: np.ndarray
    trials: int


class Brood(NamedTuple):
    """New particles, yet to be copied from these rows. Their parents are counted from `first`."""

    source: Particles
    rows: np.ndarray
    first: int = 0


Draw = Callable[[int], Brood]
Stage = Callable[[Run, Process, Draw, float, int], Passage]
LARGEST_BATCH = 2**16


def stage_rule(fixed_successes: bool, max_trials: int | None, resampling: Any) -> Stage:
    if not checks.flag("fixed_successes", fixed_successes):
        if max_trials is not None:
            raise ValueError("max_trials is the budget of fixed_successes=True: give both")
        return n_trials
    if resampling != "multinomial":
        raise ValueError("fixed_successes needs independent trials: resample by multinomial")
    most = None if max_trials is None else checks.whole("max_trials", max_trials)
    return partial(n_successes, most=most)


def n_trials(run: Run, process: Process, draw: Draw, level: float, n: int) -> Passage:
    brood = draw(n)
    return Passage(*run.attempt(process, brood.source, brood.rows, level), n)


def n_successes(
    run: Run, process: Process, draw: Draw, level: float, n: int, most: int | None
) -> Passage:
    """Stops at success n + 1, and leaves that trial out, which makes the fraction unbiased.

    So is the plain fraction, where the budget of `most` trials ends first.
    """
    most = most or max(1000 * n, 10**5)
    batches: list[Passage] = []
    trials = successes = 0
    while successes <= n and trials < most:
        needed = (n + 1 - successes) * (trials + 1) / (successes + 1)
        size = min(math.ceil(needed + math.sqrt(needed)), max(n, LARGEST_BATCH), most - trials)
        source, rows, first = draw(size)
        particles, parents, keys = source[rows], first + rows, run.new_keys(size)
        run.advance(process, particles, level, keys=keys)

        order = run.rng.permutation(size)  # selection may have sorted the trials by parent
        places = np.flatnonzero(particles.peak[order] >= level)
        kept = order[places[: n - successes]]
        batches.append(Passage(particles[kept], parents[kept], keys[kept], size))
        trials += int(places[n - successes]) if len(places) > n - successes else size
        successes += len(places)
    return Passage(
        joined([batch.particles for batch in batches]),
        np.concatenate([batch.parents for batch in batches]),
        np.concatenate([batch.keys for batch in batches]),
        trials,
    )

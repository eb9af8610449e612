"""A small run of splitting that measures a ladder, for the methods that tune themselves to one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rarebench.engine.process import Process
from rarebench.engine.run import Run


class Survey(NamedTuple):
    log_probabilities: np.ndarray  # of reaching each level, and then the event
    passage: float  # the usual number of steps from one level to the next
    cost: float  # per particle


def survey(run: Run, process: Process, levels: Sequence[float], size: int) -> Survey:
    particles, spent = process.start(size, run.rng), run.cost
    log_fractions: list[float] = []
    passages = []
    for level in [*levels, math.inf]:
        began = particles.clock.copy()
        run.advance(process, particles, level)
        passed = np.flatnonzero(particles.peak >= level)
        log_fractions.append(math.log(max(len(passed), 1) / size))
        if not len(passed):
            break
        if (steps := (particles.clock - began)[passed]).any():
            passages.append(np.median(steps[steps > 0]))
        particles = particles[passed[run.select(np.zeros(len(passed)), size, "systematic")]]

    # Nothing is known beyond a level that no path passed, so guess that the rest are as usual.
    unseen = [np.median(log_fractions)] * (len(levels) + 1 - len(log_fractions))
    passage = float(np.median(passages or [1]))
    return Survey(np.cumsum([*log_fractions, *unseen]), passage, (run.cost - spent) / size)


def survey_size(n: int, pilot: int | None) -> int:
    """Larger than the pilot that places the levels, since its errors multiply along the ladder."""
    return int(pilot) if pilot else min(max(500, n // 3), 20_000)

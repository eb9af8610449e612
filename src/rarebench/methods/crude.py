"""Crude Monte Carlo."""

import math

import numpy as np

from rarebench.engine.processes import fastest_process
from rarebench.engine.run import Run
from rarebench.methods import intervals
from rarebench.methods.outcome import Estimator, Outcome
from rarebench.models.kinds import Model


def crude(model: Model) -> Estimator:
    """The fraction of n independent paths that meet the event."""
    process = fastest_process(model)

    def estimator(run: Run, n: int) -> Outcome:
        run.expect(n)
        particles = process.start(n, run.rng)
        run.advance(process, particles)
        hits = int(np.count_nonzero(particles.hit))
        return Outcome(math.log(hits / n) if hits else -math.inf, intervals.binomial(hits, n))

    return estimator

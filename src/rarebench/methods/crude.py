"""Crude Monte Carlo."""

import math

import numpy as np

from rarebench.engine.processes import fastest_process, stepping_process
from rarebench.engine.run import Run
from rarebench.methods import intervals
from rarebench.methods.outcome import Estimator, Outcome
from rarebench.methods.paths import PathMean
from rarebench.methods.steady import time_average
from rarebench.models.kinds import Function, Model


def crude(
    model: Model,
    *,
    conditional: Function | None = None,
    control_variate: Function | None = None,
    control_mean: float | None = None,
) -> Estimator:
    """The fraction of n independent paths that meet the event."""
    refinements = conditional, control_variate, control_mean
    is_plain = all(option is None for option in refinements)
    if model.monitor == "steady":
        if not is_plain:
            raise ValueError(
                "conditional and control_variate need paths that end, and a steady model's do not"
            )
        return time_average(model)
    process = fastest_process(model) if conditional is None else stepping_process(model)
    if not is_plain or model.payoff is not None:
        mean = PathMean(process, *refinements)
        return lambda run, n: mean(run, process, n)

    def estimator(run: Run, n: int) -> Outcome:
        run.expect(n)
        particles = process.start(n, run.rng)
        run.advance(process, particles)
        hits = int(np.count_nonzero(particles.hit))
        return Outcome(math.log(hits / n) if hits else -math.inf, intervals.binomial(hits, n))

    return estimator

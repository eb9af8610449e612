"""Importance sampling: paths under a tilted law, each weighted by its likelihood ratio."""

import math
from dataclasses import replace

import numpy as np

from rarebench.engine.run import Run
from rarebench.engine.tilting import log_ratio
from rarebench.engine.weights import log_sum, shares
from rarebench.methods import intervals
from rarebench.methods.outcome import Estimator, Outcome
from rarebench.methods.paths import PathMean
from rarebench.methods.tilt_pilot import Pilot
from rarebench.methods.tilts import over_ways, tilted_process
from rarebench.models.kinds import Function, Model


def importance_sampling(
    model: Model,
    *,
    control: Function | None = None,
    tilt: Function | None = None,
    self_normalised: bool = False,
    conditional: Function | None = None,
    control_variate: Function | None = None,
    control_mean: float | None = None,
) -> Estimator:
    """Paths with tilted noise, weighted by their likelihood ratios."""
    if not isinstance(self_normalised, bool | np.bool_):
        raise TypeError(f"self_normalised must be True or False, not {self_normalised!r}")
    if self_normalised and (conditional is not None or control_variate is not None):
        raise ValueError("self_normalised takes neither conditional nor control_variate")
    process = tilted_process(model, control, tilt)
    mean = PathMean(process, conditional, control_variate, control_mean)

    def estimate(run: Run, pilot: Pilot, n: int) -> Outcome:
        if self_normalised:
            return _self_normalised(run, pilot, n)
        return mean(run, pilot.process, n, log_ratio, pilot.region if pilot.region.tests else None)

    return over_ways(process, estimate)


def _self_normalised(run: Run, pilot: Pilot, n: int) -> Outcome:
    """Divides by the sum of the weights. Tilted paths alone would make that sum far too small, so
    half the paths are plain, and all are weighted against the mixture of the two laws."""
    process, plain = pilot.process, n // 2
    particles, _ = process.launch(n, run.rng, plain)
    run.expect(n)
    run.advance(process, particles)
    with np.errstate(divide="ignore"):
        log_w = -np.logaddexp(np.log(plain / n), math.log(1 - plain / n) - log_ratio(particles))
    log_values, hit = np.full(n, -math.inf), np.flatnonzero(particles.hit & pilot.region(particles))
    log_values[hit] = log_w[hit] + process.log_payoff_of(particles[hit])
    outcome = Outcome(log_sum(log_values) - log_sum(log_w), intervals.independent(log_values))
    if outcome.log_estimate == -math.inf or plain < 2:
        return outcome

    # The ratio's relative error is a sum of these terms, within each of the two fixed halves.
    terms = shares(log_values) - shares(log_w)
    variance = sum(len(half) * half.var(ddof=1) for half in np.split(terms, [plain]))
    interval = intervals.weighted(
        outcome.log_estimate, variance, intervals.Parts.from_logs(log_values)
    )
    return replace(outcome, interval=interval)

"""The tilts of `importance_sampling` and `sis`: the user's, or those that a pilot learns."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from rarebench.engine import blas
from rarebench.engine.given_tilt import GivenTilt
from rarebench.engine.learned_tilt import LearnedTilt
from rarebench.engine.run import Run
from rarebench.engine.tilting import Tilted
from rarebench.engine.weights import effective_size, log_sum, shares
from rarebench.methods.elite import Region
from rarebench.methods.intervals import EVEN_ENOUGH
from rarebench.methods.outcome import Estimator, Interval, Outcome, Piloted
from rarebench.methods.tilt_pilot import Pilot
from rarebench.methods.ways import Ways, learn_ways
from rarebench.models.kinds import Function, Model

EVEN_SHARE = 0.3  # of the paths, which goes to all ways alike


def tilted_process(model: Model, control: Function | None, tilt: Function | None) -> Tilted:
    is_learned = control is None and tilt is None
    process = LearnedTilt(model) if is_learned else GivenTilt(model, control, tilt)
    _ = process.log_payoff_of, process.score_of  # compiled now, and not by each replicate
    return process


def over_ways(process: Tilted, estimate: Callable[[Run, Pilot, int], Outcome]) -> Estimator:
    """Adds up what `estimate` finds under each tilt, for the paths that end in its region."""

    @blas.single_threaded()
    def tune(run: Run, n: int) -> Estimator:
        if isinstance(process, LearnedTilt):
            return partial(estimator, learn_ways(run, process))
        return partial(estimator, Ways([Pilot(process, Region())]))

    @blas.single_threaded()
    def estimator(ways: Ways, run: Run, n: int) -> Outcome:
        sizes = _sizes(ways.pilots, n)
        parts = zip(ways.pilots, sizes, strict=True)
        outcome = _total([_judged(estimate(run, pilot, size), pilot) for pilot, size in parts])
        stalled_at, interval = ways.pilots[0].stalled_at, outcome.interval
        if interval.status == "ok" and not ways.complete:
            interval = interval._replace(status="missed_ways")
        return replace(outcome, interval=interval, stalled_at=stalled_at)

    return Piloted(tune)


def _judged(outcome: Outcome, pilot: Pilot) -> Outcome:
    """A run can lack the heavy weights that its pilot met, and resampling can hide them."""
    if outcome.interval.status != "ok" or pilot.last is None or pilot.stalled_at is not None:
        return outcome
    log_weights = pilot.last.log_weights
    if effective_size(log_weights) >= EVEN_ENOUGH * np.isfinite(log_weights).sum():
        return outcome
    return replace(outcome, interval=outcome.interval._replace(status="uneven_weights"))


def _sizes(pilots: list[Pilot], n: int) -> list[int]:
    if len(pilots) == 1:
        return [n]
    guesses = shares(np.array([pilot.log_guess for pilot in pilots]))
    edges = np.round(n * np.cumsum(EVEN_SHARE / len(pilots) + (1 - EVEN_SHARE) * guesses))
    return np.maximum(np.diff(edges, prepend=0), 1).astype(int).tolist()


def _total(parts: list[Outcome]) -> Outcome:
    """The sum of independent estimates, whose errors add in quadrature."""
    logs = np.array([part.log_estimate for part in parts])
    if len(parts) == 1 or logs.max() == -math.inf:
        return parts[0]
    errors = [
        share * (np.array(part.interval[:2]) - part.log_estimate)
        for share, part in zip(shares(logs), parts, strict=True)
        if share > 0
    ]
    # A way of little weight may be in doubt, but not one that has found nothing.
    doubts = [
        "missed_ways" if part.log_estimate == -math.inf else part.interval.status
        for share, part in zip(shares(logs), parts, strict=True)
        if part.interval.status != "ok" and (share > 1e-3 or part.log_estimate == -math.inf)
    ]
    log_estimate, (below, above) = log_sum(logs), np.hypot.reduce(errors, initial=0)
    interval = Interval(log_estimate - below, log_estimate + above, [*doubts, "ok"][0])
    return Outcome(log_estimate, interval)

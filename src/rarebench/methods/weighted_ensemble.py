"""Weighted ensemble (Huber and Kim, 1996): at set times, each bin gets as many paths as any."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rarebench import checks
from rarebench.engine.particles import Particles
from rarebench.engine.process import Measure, Process
from rarebench.engine.processes import stepping_process
from rarebench.engine.run import Run
from rarebench.engine.weights import log_sums_by
from rarebench.methods.interacting import HOPELESS, interact, negligible, regular
from rarebench.methods.learning.score import may_learn_importance
from rarebench.methods.levels import level_chooser
from rarebench.methods.outcome import Estimator, Outcome
from rarebench.methods.survey import survey, survey_size
from rarebench.models.kinds import Function, Model

SUCCESS = 0.5  # from one of the pilot's bins to the next


@may_learn_importance
def weighted_ensemble(
    model: Model,
    *,
    bins: Function | Sequence[float] | None = None,
    every: int | None = None,
    importance: Function | None = None,
    pilot: int | None = None,
) -> Estimator:
    """At set times, paths are split and merged to fill each bin alike."""
    process = stepping_process(model, importance)
    choose_levels = level_chooser(process, "adaptive", pilot, SUCCESS)
    users_bins = None if bins is None else _users(process, bins)
    steps = None if every is None else checks.whole("every", every)

    def estimator(run: Run, n: int) -> Outcome:
        bin_of, gap, stalled_at, least = users_bins, steps, None, HOPELESS
        if bin_of is None or gap is None:
            ladder = choose_levels(run, n)
            seen = survey(run, process, ladder.levels, survey_size(0, pilot))
            bin_of, gap = bin_of or _between(process, ladder.levels), gap or math.ceil(seen.passage)
            stalled_at, least = ladder.stalled_at, negligible(ladder, seen)

        def log_psi(particles: Particles, log_weights: np.ndarray) -> np.ndarray:
            """Dividing by the weight of a particle's bin makes the bins equally heavy."""
            bins = bin_of(particles)
            return -log_sums_by(bins, log_weights)[bins]

        times = regular(process, gap)
        outcome = interact(run, process, n, times, log_psi, "systematic", log_negligible=least)
        return replace(outcome, stalled_at=stalled_at)

    return estimator


def _between(process: Process, edges: Sequence[float]) -> Measure:
    return lambda particles: np.searchsorted(edges, process.height_of(particles), side="right")


def _users(process: Process, bins: Function | Sequence[float]) -> Measure:
    if callable(bins):
        name_of = process.checked("bins", bins, np.isfinite, "a finite number that names a bin")
        return lambda particles: np.unique(name_of(particles), return_inverse=True)[1]
    if isinstance(bins, str) or np.ndim(bins) != 1:
        raise TypeError(f"bins must be a list of edges, or a function of (x, t), not {bins!r}")
    return _between(process, checks.increasing("bins", bins))

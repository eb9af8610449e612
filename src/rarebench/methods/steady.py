"""The long-run fraction of steps in the event, by batch means over independent main trials.

Each main trial is warmed up and then watched for a window. Retrials born in the window count in
full, however long they outlast it. So only the bulk of the law needs to have settled, and not its
far tail, which takes much longer.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rarebench import checks
from rarebench.engine.particles import Particles
from rarebench.engine.process import Process
from rarebench.engine.processes import stepping_process
from rarebench.engine.run import Run
from rarebench.engine.weights import log_mean
from rarebench.methods import intervals
from rarebench.methods.climbs import Climbs
from rarebench.methods.factors import Rules
from rarebench.methods.levels import Ladder
from rarebench.methods.outcome import Estimator, Interval, Outcome
from rarebench.methods.settling import CHAINS, settling_times
from rarebench.methods.survey import survey, survey_size
from rarebench.methods.trees import Forest, Roots, regions
from rarebench.methods.trials import Trials, main_trials
from rarebench.models.kinds import Model


def time_average(model: Model) -> Estimator:
    """Crude Monte Carlo: main trials alone."""
    process = stepping_process(model, tallying=True)

    def estimator(run: Run, n: int) -> Outcome:
        warmup, window = _timing(run, process, None)
        particles = _warmed(run, process, _staggered(run, warmup, n))
        run.advance(process, particles, until=particles.clock + window)
        with np.errstate(divide="ignore"):
            log_fractions = np.log(particles.tallies[:, 0] / window)
        return Outcome(log_mean(log_fractions), intervals.independent(log_fractions))

    return estimator


def long_run(
    process: Process,
    level_chooser: Callable[[Process], Callable[[Run, int], Ladder]],
    pilot: int | None,
    rules: Rules,
    users_warmup: int | None,
) -> Estimator:
    given = None if users_warmup is None else checks.whole("warmup", users_warmup)

    def estimator(run: Run, n: int) -> Outcome:
        warmup, window = _timing(run, process, given)
        states = _warmed(run, process, _staggered(run, warmup, CHAINS))
        climbs = Climbs(process, states, patience=100 * warmup)
        ladder = level_chooser(climbs)(run, n)
        seen = survey(run, climbs, ladder.levels, survey_size(n, pilot))
        seen = seen._replace(cost=seen.cost + warmup + window * len(ladder.levels))
        forest, begins = Forest(process, ladder, seen, rules), _staggered(run, warmup, n)

        def make(indices: np.ndarray) -> Trials:
            particles = _warmed(run, process, begins[indices])
            return main_trials(particles, indices, regions(process, particles, forest.edges))

        outcome = forest.grow(run, Roots(make, begins + window, stride=warmup))
        (low, high, status), shift = outcome.interval, math.log(window)
        if status == "ok" and not _is_conserved(forest.steps / window):
            status = "unsettled"
        interval = Interval(low - shift, high - shift, status)
        return replace(outcome, log_estimate=outcome.log_estimate - shift, interval=interval)

    return estimator


def _timing(run: Run, process: Process, warmup: int | None) -> tuple[int, int]:
    """The steps of the warm-up and of the window."""
    memory, warmup = (warmup, warmup) if warmup else settling_times(run, process)
    return warmup, max(memory // 4, 1)


def _staggered(run: Run, warmup: int, n: int) -> np.ndarray:
    """Warm-ups of many lengths, so that a periodic model is seen at every phase."""
    return run.rng.integers(warmup, 2 * warmup, n)


def _warmed(run: Run, process: Process, until: np.ndarray) -> Particles:
    particles = process.start(len(until), run.rng)
    run.advance(process, particles, until=until)
    particles.tallies[:, 0] = 0
    return particles


def _is_conserved(lengths: np.ndarray) -> bool:
    """In a steady state, a tree's weighted steps are one window on average. More are a sign that
    retrials found a regime which the main trials had not."""
    return abs(lengths.mean() - 1) <= max(3 * lengths.std() / math.sqrt(len(lengths)), 0.03)

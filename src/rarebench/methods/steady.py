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
from rarebench.methods import trees
from rarebench.methods.climbs import Climbs
from rarebench.methods.factors import Rules
from rarebench.methods.levels import Ladder
from rarebench.methods.outcome import Estimator, Interval, Outcome
from rarebench.methods.settling import CHAINS, settling_times
from rarebench.methods.survey import survey, survey_size
from rarebench.methods.trials import Trials, main_trials
from rarebench.models.kinds import Model


def time_average(model: Model) -> Estimator:
    """Crude Monte Carlo: main trials alone."""
    process, rules = stepping_process(model, tallying=True), Rules(None, 0, math.inf)
    return long_run(process, lambda _: lambda run, n: Ladder([]), 1, rules, None)


def long_run(
    process: Process,
    level_chooser: Callable[[Process], Callable[[Run, int], Ladder]],
    pilot: int | None,
    rules: Rules,
    warmup: int | None,
) -> Estimator:
    given = None if warmup is None else checks.whole("warmup", warmup)

    def estimator(run: Run, n: int) -> Outcome:
        memory, warmup = (given, given) if given else settling_times(run, process)
        window = max(memory // 8, 1)

        def warmed(until: np.ndarray) -> Particles:
            particles = process.start(len(until), run.rng)
            run.advance(process, particles, until=until)
            particles.tallies[:, 0] = 0
            return particles

        climbs = Climbs(process, warmed(np.full(CHAINS, warmup)), 100 * warmup)
        ladder = level_chooser(climbs)(run, n)
        seen = survey(run, climbs, ladder.levels, survey_size(n, pilot))
        edges = np.array([-math.inf, *ladder.levels, math.inf])
        begins = run.rng.integers(warmup, warmup + window, n)  # staggered, for periodic chains

        def make(indices: np.ndarray) -> Trials:
            particles = warmed(begins[indices])
            return main_trials(particles, indices, trees.regions(process, particles, edges))

        seen = seen._replace(cost=seen.cost + warmup + window * len(edges))
        roots = trees.Roots(make, begins + window, stride=warmup)
        return _per_step(trees.grow(run, process, roots, ladder, seen, rules), window)

    return estimator


def _per_step(outcome: Outcome, window: int) -> Outcome:
    (low, high, status), shift = outcome.interval, math.log(window)
    interval = Interval(low - shift, high - shift, status)
    return replace(outcome, log_estimate=outcome.log_estimate - shift, interval=interval)

"""The long-run fraction of steps in the event, by batch means over independent main trials.

Each main trial is warmed up and then watched for a window. Retrials born in the window count in
full, however long they outlast it. So only the bulk of the law needs to have settled, and not its
far tail, which takes much longer.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rarebench import checks
from rarebench.engine.particles import ENDED, FATE, Particles
from rarebench.engine.process import FLOOR, LEVEL, UNTIL, Measure, Process
from rarebench.engine.processes import stepping_process
from rarebench.engine.run import Run
from rarebench.engine.threads import Team
from rarebench.methods import trees
from rarebench.methods.levels import Ladder
from rarebench.methods.outcome import Estimator, Interval, Outcome
from rarebench.methods.survey import survey, survey_size
from rarebench.models.kinds import Function, Model

CHAINS, LOOKS = 128, 16  # the paths that test for a steady state, and the looks at each
FORGOTTEN = 0.2  # the correlation from one look to the next


def time_average(model: Model) -> Estimator:
    """Crude Monte Carlo: main trials alone."""
    process, rules = stepping_process(model, tallying=True), trees.Rules(None, 0, math.inf)
    return long_run(process, lambda _: lambda run, n: Ladder([]), 1, rules, None)


def long_run(
    process: Process,
    level_chooser: Callable[[Process], Callable[[Run, int], Ladder]],
    pilot: int | None,
    rules: trees.Rules,
    warmup: int | None,
) -> Estimator:
    given = None if warmup is None else checks.whole("warmup", warmup)

    def estimator(run: Run, n: int) -> Outcome:
        warmup = given or _settling_time(run, process)
        window = max(warmup // 8, 1)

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

        def make(indices: np.ndarray) -> trees.Trials:
            particles = warmed(begins[indices])
            return trees.main_trials(particles, indices, trees.regions(process, particles, edges))

        seen = seen._replace(cost=seen.cost + warmup + window * len(edges))
        roots = trees.Roots(make, begins + window, stride=warmup)
        return _per_step(trees.grow(run, process, roots, ladder, seen, rules), window)

    return estimator


def _per_step(outcome: Outcome, window: int) -> Outcome:
    (low, high, status), shift = outcome.interval, math.log(window)
    interval = Interval(low - shift, high - shift, status)
    return replace(outcome, log_estimate=outcome.log_estimate - shift, interval=interval)


def _settling_time(run: Run, process: Process) -> int:
    """Steps after which the height, and each coordinate that ever will, has forgotten the start.

    That is so once it forgets itself within a sixteenth of those steps.
    """
    particles, steps = process.start(CHAINS, run.rng), 8 * LOOKS
    run.advance(process, particles, until=steps)
    settled = np.zeros(1 + particles.dimension, int)
    while not settled.all() and 16 * steps <= max(process.model.max_steps, 128 * LOOKS):
        looks = []
        for until in np.linspace(steps, 2 * steps, LOOKS + 1)[1:]:
            run.advance(process, particles, until=until)
            looks.append(np.column_stack([process.height_of(particles), particles.state]))
        settled[(settled == 0) & (_correlation(np.array(looks)) < FORGOTTEN)] = steps
        steps *= 2
    if not settled[0]:
        raise ValueError(
            f"the model has no steady state in sight: after {steps} steps its score still "
            "remembers its past. If it does settle, raise its max_steps, or give restart a warmup"
        )
    return int(settled.max())


def _correlation(looks: np.ndarray) -> np.ndarray:
    """Of ranks, which bear heavy tails. They are pooled over time, so that a trend counts too."""
    columns = looks.reshape(-1, looks.shape[-1]).T
    ranks = np.array([np.searchsorted(np.sort(column), column) for column in columns], float)
    ranks = (ranks - ranks.mean(axis=1, keepdims=True)).reshape(len(ranks), LOOKS, -1)
    products = (ranks[:, 1:] * ranks[:, :-1]).mean(axis=(1, 2))
    return abs(products) / np.maximum(np.square(ranks).mean(axis=(1, 2)), 1e-300)


class Climbs(Process):
    """A steady model as a transient one, for the pilots: from a steady state, a path reaches the
    event before it falls to the median height."""

    def __init__(self, process: Process, states: Particles, patience: int) -> None:
        vars(self).update(vars(process), tallying=False)
        self._process, self._states = process, states
        states.peak[:] = np.nan_to_num(process.height_of(states))
        self._floor = np.nextafter(np.median(states.peak), math.inf)
        self._end = states.clock.max() + patience

    def start(self, n: int, rng: np.random.Generator) -> Particles:
        return self._states[rng.integers(len(self._states), size=n)]

    def advance(
        self,
        particles: Particles,
        limits: np.ndarray,
        keys: np.ndarray,
        exact_peaks: bool,
        team: Team,
    ) -> Iterator[tuple[int, int]]:
        level, limits = limits[:, LEVEL], limits.copy()
        limits[:, FLOOR], limits[:, UNTIL] = self._floor, self._end
        if not self.has_importance:
            limits[:, LEVEL] = np.minimum(level, self.model.threshold)
        yield from self._process.advance(particles, limits, keys, exact_peaks, team)
        hit = particles.tallies[:, 0] > 0
        if not self.has_importance:
            hit |= particles.peak >= self.model.threshold
        particles.table[hit | (particles.peak < level), FATE] = ENDED
        particles.peak[hit] = math.inf

    def trace(self, particles: Particles, level: float, keys: np.ndarray) -> list[Particles]:
        raise NotImplementedError("pilots need no paths")

    def measure(self, name: str, function: Function, arguments: str = "x, t") -> Measure:
        return self._process.measure(name, function, arguments)

    def place(self, particles: Particles, i: int) -> str:
        return self._process.place(particles, i)

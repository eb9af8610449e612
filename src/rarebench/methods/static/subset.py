"""Subset simulation: multilevel splitting for a static model, after Au and Beck."""

from functools import partial
from typing import Any

import numpy as np

from rarebench import checks
from rarebench.blackbox.calls import BlackBox, Calls
from rarebench.engine.run import Run
from rarebench.methods.outcome import Estimator, Interval, Outcome
from rarebench.methods.static.climbing import Climb, Pace, depth_to
from rarebench.methods.static.population import EVERYWHERE, Population, radii
from rarebench.methods.static.records import SAMPLES, Tail, failures, measure
from rarebench.methods.static.scouting import checked
from rarebench.models.static import Static


def subset(
    model: Static,
    *,
    levels: Any = "adaptive",
    success: float | str = 0.1,
    moves: int | None = None,
    samples: int = SAMPLES,
    max_calls: int | None = None,
    store: Any = None,
    trust_store: bool = False,
) -> Estimator:
    """Splitting for a static model, with Metropolis moves."""
    climb = Climb(success, moves, _checked_levels(levels, model.threshold))
    samples = checks.whole("samples", samples, least=0)
    box = BlackBox(model, max_calls, store, trust_store)

    def estimator(run: Run, n: int) -> Outcome:
        calls, ascent = Calls(box, run, 7 * n), Ascent()
        population = ascent.make(climb, calls, n, run.rng)
        hits = population.scores >= model.threshold
        log_estimate, interval = ascent.result(population, hits, calls)
        records = ascent.records() | failures(model, population.z[hits], None, samples, run.rng)
        if hits.any() and population.level is not EVERYWHERE:
            interval = checked(interval, model.threshold, calls, run.rng)
        return Outcome(log_estimate, interval, records | calls.records())

    return estimator


class Ascent:
    """One climb to the threshold, and what it saw on the way."""

    def __init__(self) -> None:
        self._tail = Tail()
        self._stages: list[tuple[float, float]] = []
        self._searched_blindly = False

    def make(self, climb: Climb, calls: Calls, n: int, rng: np.random.Generator) -> Population:
        threshold = calls.model.threshold
        pace = Pace(threshold)
        for population, level, passed in climb.stages(calls, n, rng, partial(depth_to, threshold)):
            self._searched_blindly |= searched_blindly(population)
            hits = population.scores >= threshold
            if level.score >= threshold or np.array_equal(hits, passed):
                break
            if pace.is_hopeless(population, level):
                break
            self._tail.extend(population, int(np.count_nonzero(passed)))
            self._stages.append((level.score, passed.mean()))
        else:
            self._stages.pop()
        self._tail.finish(population, threshold)
        self._stages.append((threshold, hits.mean()))
        return population

    def result(
        self, population: Population, hits: np.ndarray, calls: Calls
    ) -> tuple[float, Interval]:
        log_estimate, interval = measure(population, hits)
        if calls.ran_out and hits.sum() < 10:
            bound = self._tail.log_bound(calls.model.threshold)
            return log_estimate, Interval(interval.log_low, bound, "out_of_calls")
        if self._searched_blindly and hits.any():
            return log_estimate, interval._replace(status="plateau")
        return log_estimate, interval

    def records(self) -> dict[str, Any]:
        levels, probabilities = np.transpose(self._stages)
        stages = {"level": (("stage",), levels), "level_probability": (("stage",), probabilities)}
        return stages | self._tail.records()


def searched_blindly(population: Population) -> bool:
    """Whether the way off a plateau lies partly inside its radius, where the search hardly goes."""
    level = population.level
    if not level.is_blind:
        return False
    inside = radii(population.z[population.scores > level.score]) < level.radius
    return bool(inside.sum() > 0.1 * len(inside))


def _checked_levels(levels: Any, threshold: float) -> list[float] | None:
    if isinstance(levels, str):
        checks.one_of("levels for a static model", levels, ("adaptive",))
        return None
    if np.ndim(levels) != 1:
        raise TypeError(f'levels must be "adaptive" or a list, not {levels!r}')
    ladder = [checks.number("each level", level) for level in levels]
    if (np.diff(ladder) <= 0).any():
        raise ValueError(f"levels must increase, but they are {ladder}")
    if not ladder or ladder[-1] != threshold:
        raise ValueError(f"levels must end at the threshold {threshold}; they are {ladder}")
    return ladder

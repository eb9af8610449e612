"""A `Simulator`: its states are frozen in `Particles.objects`, and thawed to be walked."""

import inspect
import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from rarebench import checks
from rarebench.engine import memory, replay
from rarebench.engine.freezing import Freezer, pack
from rarebench.engine.particles import CLOCK, Particles
from rarebench.engine.process import LEVEL, UNTIL, Measure, Process
from rarebench.engine.threads import Team
from rarebench.engine.walker import HEIGHT, SCORE, WIDTH, Rules, Walked, Walker, describe, explain
from rarebench.engine.workers import Job, Part
from rarebench.models.kinds import Function, Simulator


class Simulated(Process):
    def __init__(
        self, model: Simulator, importance: Function | None = None, tallying: bool = False
    ) -> None:
        timed = None if importance is None else _with_time("importance", importance, "state, t")
        super().__init__(model, importance, tallying)
        self.steps = None if model.horizon is None else int(model.horizon)
        functions = model.start, model.step, model.score, model.stop, timed
        ending = model.threshold, self.steps, model.max_steps, model.monitor == "final"
        rules = Rules(*functions, *ending, tallying)
        parcel = pack(rules)
        self.walker = Walker(rules, Freezer(parcel.landmarks, portable=bool(parcel.content)))
        memory.STATE_BYTES[model] = replay.rehearse(self.walker, parcel.generators)
        self._job = Job(self.walker, parcel)
        self._advances = itertools.count(1)

    def start(self, n: int, rng: np.random.Generator) -> Particles:
        particles = Particles(np.empty((n, WIDTH)), self.tick, 0, np.empty(n, object))
        keys = rng.integers(2**64, size=n, dtype=np.uint64)
        for part, rows, states in self._do("begin", [keys], Team.current()):
            particles.table[part], _states(particles)[part] = rows, states
        return particles

    def advance(
        self,
        particles: Particles,
        limits: np.ndarray,
        keys: np.ndarray,
        exact_peaks: bool,
        team: Team,
    ) -> Iterator[tuple[int, int]]:
        table, frozen = particles.table, _states(particles)
        due = (particles.peak < limits[:, LEVEL]) & (particles.clock < limits[:, UNTIL])
        moving = np.flatnonzero(particles.running & due)
        yield len(particles) - len(moving), 0
        own_limits = limits[moving if len(limits) > 1 else np.zeros_like(moving)]
        columns = table[moving], frozen[moving], own_limits, keys[moving]
        for part, rows, states in self._do("advance", columns, team):
            cost = int((rows[:, CLOCK] - columns[0][part, CLOCK]).sum())
            table[moving[part]], frozen[moving[part]] = rows, states
            if next(self._advances).bit_count() == 1:  # ever less often, so it costs little
                row, state, _, key = (column[part][:1].tolist()[0] for column in columns)
                walker = self.walker._replace(cancelled=team.cancelled.data)
                replay.audit(walker, state, row[CLOCK], key, steps=1 + cost // 20)
            yield len(rows), cost

    def trace(self, particles: Particles, level: float, keys: np.ndarray) -> list[Particles]:
        paths = []
        for i, key in enumerate(keys.tolist()):
            path: list[Walked] = []
            if particles.running[i] and particles.peak[i] < level:
                with self.walker.freezer.in_use():
                    start = particles.table[i].tolist(), self.walker.thaw(_states(particles)[i])
                    path.append(self.walker.walk(*start, (level, -math.inf, math.inf), key, path))
            table = np.array([row for row, _ in path], float).reshape(-1, WIDTH)
            paths.append(Particles(table, self.tick, 0, np.array([s for _, s in path], object)))
        return paths

    def measure(self, name: str, function: Function, arguments: str = "x, t") -> Measure:
        for known, column in ((self.model.score, SCORE), (self._height[1], HEIGHT)):
            if function is known and arguments == "x, t":
                return partial(_remembered, column)
        timed = _with_time(name, function, arguments.replace("x", "state"))

        def evaluate(particles: Particles, *k: int) -> np.ndarray:
            values, clocks = [], particles.clock.astype(int).tolist()
            with self.walker.freezer.in_use():
                for frozen, clock in zip(_states(particles), clocks, strict=True):
                    state = self.walker.thaw(frozen)
                    try:
                        values.append(float(timed(*k, state, clock)))
                    except (Exception, SystemExit) as error:
                        raise explain(name, error, state, clock) from error
            return np.array(values)

        return evaluate

    def place(self, particles: Particles, i: int) -> str:
        with self.walker.freezer.in_use():
            return f"{describe(self.walker.thaw(_states(particles)[i]))}, {particles.clock[i]:.0f}"

    def _do(self, task: str, columns: Sequence[np.ndarray], team: Team) -> Iterator[Part]:
        return team.workers.do(self._job, task, columns)


def _states(particles: Particles) -> np.ndarray:
    assert particles.objects is not None
    return particles.objects


def _remembered(column: int, particles: Particles) -> np.ndarray:
    return particles.table[:, column].copy()


def _with_time(name: str, function: Function, arguments: str) -> Function:
    """The function, made to take the time as its last argument if it does not."""
    timeless = arguments.removesuffix(", t")
    try:
        checks.function(name, function, timeless)
    except TypeError:
        try:
            checks.function(name, function, arguments)
        except TypeError:
            raise TypeError(
                f"{name} must be a function of ({timeless}) or ({arguments}), not {function!r}"
            ) from None
        return function
    with suppress(ValueError):  # some built-in functions have no signature
        # Any other argument with a default is taken for a constant, as in `lambda s, c=c: ...`.
        if list(inspect.signature(function).parameters)[timeless.count(",") + 1 :][:1] == ["t"]:
            return function

    def timed(*arguments: Any) -> Any:
        return function(*arguments[:-1])

    return timed

"""A steady model as a transient one, for the pilots that place its levels."""

import math
from collections.abc import Iterator

import numpy as np

from rarebench.engine.particles import ENDED, FATE, Particles
from rarebench.engine.process import FLOOR, LEVEL, UNTIL, Measure, Process
from rarebench.engine.threads import Team
from rarebench.models.kinds import Function


class Climbs(Process):
    """From a steady state, a path reaches the event before it falls to the median height."""

    def __init__(self, process: Process, states: Particles, patience: int) -> None:
        super().__init__(process.model, None, tallying=False)
        self.has_importance = process.has_importance
        states.peak[:] = np.nan_to_num(process.height_of(states))
        # A few states stand for all, so one that is high by chance would pass for a common one.
        usual = np.flatnonzero(states.peak <= np.quantile(states.peak, 0.9, method="lower"))
        self._process, self._states = process, states[usual]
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

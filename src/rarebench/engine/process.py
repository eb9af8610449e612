"""A model as the engine runs it: a kernel that starts particles, and one that steps them."""

import math
from collections.abc import Callable

import numpy as np

from rarebench import checks
from rarebench.engine.compiler.blocks import apply
from rarebench.engine.compiler.expression import (
    is_finite,
    select,
)
from rarebench.engine.compiler.kernel import Kernel, compile_kernel, load, parameter
from rarebench.engine.compiler.staging import Staged
from rarebench.engine.dynamics import dynamics_of
from rarebench.engine.faults import explain_fault
from rarebench.engine.particles import (
    CLOCK,
    ENDED,
    FATE,
    FAULTY,
    PEAK,
    RUNNING,
    STATE,
    Particles,
)
from rarebench.engine.stepping import state_of, stepping_kernel
from rarebench.models.kinds import Function, Model
from rarebench.models.start import draw_start


class Process:
    """Levels apply to `importance`, or to the score without one. The event passes them all."""

    def __init__(self, model: Model, importance: Function | None = None) -> None:
        if importance is not None:
            checks.function("importance", importance, "x, t")
        self.model = model
        point = tuple(draw_start(model.start, 1, np.random.default_rng(0))[0].tolist())
        self.dynamics = dynamics_of(model, point)
        self.tick = self.dynamics.tick
        self.shortest_time = self.tick  # no passage that takes a step can be earlier
        self._example = (point, self.dynamics.plain_time(0))
        self.score = Staged("score", model.score, self._example)
        self.stop = Staged("stop", model.stop, self._example) if model.stop else None
        self.importance = Staged("importance", importance, self._example) if importance else None

        self._begin, self.kernel = self._begin_kernel(), self._advance_kernel()

    def start(self, n: int, rng: np.random.Generator) -> Particles:
        table = np.zeros((n, STATE + self.model.dimension))
        table[:, STATE:] = draw_start(self.model.start, n, rng)
        apply(self._begin, table)
        return self.checked(Particles(table, self.tick))

    def checked(self, particles: Particles) -> Particles:
        fates = particles.table[:, FATE]
        if fates.max() >= FAULTY:
            raise explain_fault(self, particles.table[np.argmax(fates >= FAULTY)])
        return particles

    def watch(self, level: float, exact_peaks: bool) -> float:
        """The lowest score whose crossing between two steps matters on the way to `level`."""
        if self.importance:
            return self.model.threshold
        return -math.inf if exact_peaks else min(level, self.model.threshold)

    def level_function(self, name: str, function: Function) -> Callable[..., np.ndarray]:
        """Compiles a user's function of (k, x, t) into a function of (k, particles)."""
        staged = Staged(name, function, (1, *self._example))
        value = staged(parameter(0), state_of(self.model), load(CLOCK) * self.tick)
        kernel = compile_kernel({PEAK: value})

        def evaluate(k: int, particles: Particles) -> np.ndarray:
            table = particles.table.copy()
            apply(kernel, table, [k])
            return table[:, PEAK]

        return evaluate

    def _begin_kernel(self) -> Kernel:
        x = state_of(self.model)
        score = self.score(x, 0.0)
        height = self.importance(x, 0.0) if self.importance else score
        hit = (score >= self.model.threshold) & (self.model.monitor != "final")
        fate = select(is_finite(score) & (height == height), select(hit, ENDED, RUNNING), FAULTY)
        return compile_kernel({PEAK: select(hit, math.inf, height), FATE: fate})

    def _advance_kernel(self) -> Kernel:
        return stepping_kernel(self)

"""A model whose importance is a small network, with its weights as parameters of the kernel."""

import copy
import itertools
import math
from typing import Any, Self

import numpy as np

from rarebench.engine.bridge import exact_steps
from rarebench.engine.compiled import Compiled
from rarebench.engine.compiler.elementary import multiply_add
from rarebench.engine.compiler.expression import Expr, cast, nodes_of, select
from rarebench.engine.compiler.kernel import Kernel, load, parameter
from rarebench.engine.compiler.staging import Staged
from rarebench.engine.dynamics import State
from rarebench.engine.features import Columns, clipped
from rarebench.engine.particles import CLOCK, Particles
from rarebench.engine.processes import is_exact_bridge
from rarebench.engine.stepping import state_of, stream_of
from rarebench.models.kinds import Model
from rarebench.models.switching import SwitchingDiffusion

UNITS = 16
TIME, SCORE, COORDINATES = range(3)  # the inputs. A flag for each mode follows the coordinates.


class LearnedScore(Compiled):
    """The height is a line plus Σ max(gate, 0) · value, in inputs that are clipped to a box.

    Gates and values are lines too. The parameters are each input's bounds, the first line, the
    gates and the values. A line is its constant and a slope for each input.
    """

    def __init__(self, model: Model) -> None:
        self.flags = model._modes if isinstance(model, SwitchingDiffusion) else 0
        self.coordinates = model.dimension - bool(self.flags)
        count = COORDINATES + self.coordinates + self.flags
        self.parameters = np.zeros(2 * count + (1 + 2 * UNITS) * (1 + count))
        super().__init__(model)

    def tuned(self, parameters: np.ndarray) -> Self:
        """The same kernel with other parameters, for one replicate."""
        process = copy.copy(self)
        process.parameters = parameters
        return process

    def height_of(self, particles: Particles) -> np.ndarray:
        return self._heights(particles, self.watch(exact_peaks=False).tolist())[:, 0]

    def placed(self, states: np.ndarray) -> Particles:
        particles = super().placed(states)
        particles.peak[:] = np.where(particles.hit, math.inf, self.height_of(particles))
        return particles

    def watch(self, exact_peaks: bool) -> np.ndarray:
        return np.concatenate([super().watch(exact_peaks), self.parameters])

    def watchers(self, t: float) -> list[Staged]:
        """The network is no function of the user's."""
        return [staged for staged in super().watchers(t) if isinstance(staged, Staged)]

    def _inputs(self, x: State, t: Any) -> list[Expr]:
        flags = [x[-1] == mode for mode in range(self.flags)]
        return [cast(value) for value in (t, self.score(x, t), *x[: self.coordinates], *flags)]

    def _network(self, x: State, t: Any) -> Expr:
        numbers = map(parameter, itertools.count(1))  # the first is the engine's own
        inputs = [clipped(value, next(numbers), next(numbers)) for value in self._inputs(x, t)]

        def line() -> Expr:
            value = next(numbers)
            for entry in inputs:
                value = multiply_add(entry, next(numbers), value)
            return value

        height = line()
        for gate in [line() for _ in range(UNITS)]:
            height = multiply_add(select(gate > 0, gate, 0), line(), height)
        return height

    def _dynamics(self, point: State) -> Any:
        exact = is_exact_bridge(self.model)
        return exact_steps(self.model, point) if exact else super()._dynamics(point)

    def _advance_kernel(self) -> tuple[Kernel, np.ndarray]:
        x, clock = state_of(self.model), load(CLOCK)
        t = self.dynamics.time(clock)
        self.inputs_of = Columns(self._inputs(x, t))
        self._heights = Columns([self._network(x, t)])
        watched = [cast(function(x, t)) for function in (self.score, self.stop) if function]
        graph = nodes_of([*map(cast, self.dynamics.move(x, t, stream_of(self))), *watched])
        self.reads_time = any(node is clock for node in graph)
        self.importance, self.has_importance = self._network, True  # type: ignore[assignment]
        return super()._advance_kernel()

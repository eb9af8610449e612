"""A model in which a few draws are wild, and which keeps the likelihood ratio that undoes them.

Selection can only copy what some path has done. A rare switch, or a leap of six sigma in one step,
is done by none unless it is forced.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from rarebench.engine.bridge import exact_steps
from rarebench.engine.compiled import Compiled
from rarebench.engine.compiler.expression import Expr, call, cast, select, total
from rarebench.engine.dynamics import State
from rarebench.engine.forcing import PUSH, Forced
from rarebench.engine.processes import is_exact_bridge
from rarebench.engine.streams import Stream

REACH = 7.5  # a wild normal is spread evenly up to here, which leaves a tail of 3e-14
DEPTH = 30  # a wild uniform is spread evenly in the log of its distance from 0 or 1, down to e^−30


class _WildNormals:
    """Each is wild with the given chance. `density` is that of all so far, over the model's."""

    def __init__(self, stream: Stream, chance: Expr) -> None:
        self._stream, self._chance, self.density = stream, chance, cast(1)

    def normal(self) -> Expr:
        u = self._stream.uniform()
        z = select(u < self._chance, (2 * u / self._chance - 1) * REACH, self._stream.normal())
        flat = call("exp", z * z / 2) * (math.sqrt(math.pi / 2) / REACH)
        self._mix(select(abs(z) <= REACH, flat, 0))
        return z

    def uniform(self) -> Expr:
        return self._stream.uniform()

    def _mix(self, wild_density: Expr) -> None:
        self.density *= 1 - self._chance + self._chance * wild_density


class _WildDraws(_WildNormals):
    def uniform(self) -> Expr:
        u, which = self._stream.uniform(), self._stream.uniform()
        near = call("exp", -DEPTH * u)
        u = select(which < self._chance, select(2 * which < self._chance, near, 1 - near), u)
        ends = (select(gap >= math.exp(-DEPTH), 1 / gap, 0) for gap in (u, 1 - u))
        self._mix(total(ends) / (2 * DEPTH))
        return u


class Boosted(Compiled):
    """As `Forced`, for any compiled model: `push` is about the chance of a wild draw in a step."""

    tallies = 1
    push = 0.0

    def pushed(self, push: float) -> Self:
        process = copy.copy(self)
        process.push = push
        return process

    def move(self, x: State, t: Expr, stream: Stream) -> tuple[State, Sequence[Any]]:
        count = self.dynamics.normals + getattr(self.dynamics, "uniforms", 0)
        draws = _WildDraws(stream, PUSH / max(count, 1))
        return self.dynamics.move(x, t, draws), [-call("log", draws.density)]

    def watch(self, exact_peaks: bool) -> np.ndarray:
        return np.append(super().watch(exact_peaks), self.push)

    def _dynamics(self, point: State) -> Any:
        exact = is_exact_bridge(self.model)
        return exact_steps(self.model, point) if exact else super()._dynamics(point)


class BoostedSwitching(Forced):
    def move(self, x: State, t: Expr, stream: Stream) -> tuple[State, Sequence[Any]]:
        draws: Any = _WildNormals(stream, PUSH / (2 * self.dynamics.normals))
        state, (log_ratio,) = super().move(x, t, draws)
        return state, [log_ratio - call("log", draws.density)]

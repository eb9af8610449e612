"""A model in which a few draws are wild, and which keeps the likelihood ratio that undoes them.

Selection can only copy what some path has done. A rare switch, or a leap of six sigma in one step,
is done by none unless it is forced. No wild law ends abruptly: a risk that straddled its edge would
be met by many paths and yet lack the part beyond, so it would be too low with a tight interval.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from rarebench.engine.bridge import exact_steps
from rarebench.engine.compiled import Compiled
from rarebench.engine.compiler.expression import Expr, call, cast, intrinsic, select, sqrt, total
from rarebench.engine.dynamics import State
from rarebench.engine.forcing import PUSH, Forced
from rarebench.engine.processes import is_exact_bridge
from rarebench.engine.streams import Stream

FLAT, REACH = (
    6.0,
    9.0,
)  # the density of a wild normal is level up to one, and falls to 0 at the other
CELLS = 2.0**52  # a uniform is the midpoint of one of so many
DEPTH = math.log(CELLS)  # a wild one is spread evenly in the log of its cell's rank from either end


class _WildNormals:
    """Each is wild with the given chance. `density` is that of all so far, over the model's."""

    def __init__(self, stream: Stream, chance: Expr) -> None:
        self._stream, self._chance, self.density = stream, chance, cast(1)

    def normal(self) -> Expr:
        u = self._stream.uniform()
        z = select(u < self._chance, _trapezoid(2 * u / self._chance - 1), self._stream.normal())
        height = select(abs(z) < FLAT, 1, (REACH - abs(z)) / (REACH - FLAT))
        ratio = call("exp", z * z / 2) * height * (math.sqrt(2 * math.pi) / (FLAT + REACH))
        self._mix(select(height > 0, ratio, 0))
        return z

    def uniform(self) -> Expr:
        return self._stream.uniform()

    def _mix(self, wild_density: Expr) -> None:
        self.density *= 1 - self._chance + self._chance * wild_density


def _trapezoid(v: Expr) -> Expr:
    """A wild normal, from v that is uniform between −1 and 1."""
    level = v * ((FLAT + REACH) / 2)
    sloping = REACH - sqrt(abs(1 - abs(v)) * (REACH**2 - FLAT**2))
    return select(abs(level) < FLAT, level, select(v < 0, -sloping, sloping))


class _WildDraws(_WildNormals):
    def uniform(self) -> Expr:
        u, which = self._stream.uniform(), self._stream.uniform()
        near = (intrinsic("floor", call("exp", DEPTH * u)) - 0.5) / CELLS
        u = select(which < self._chance, select(2 * which < self._chance, near, 1 - near), u)
        ranks = (gap * CELLS + 0.5 for gap in (u, 1 - u))
        self._mix(total(call("log1p", 1 / rank) for rank in ranks) * (CELLS / (2 * DEPTH)))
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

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
from rarebench.engine.compiler.expression import Expr, call, cast, rarely, select, total
from rarebench.engine.compiler.kernel import parameter
from rarebench.engine.compiler.modal import by_mode
from rarebench.engine.dynamics import State, SwitchingSteps
from rarebench.engine.processes import is_exact_bridge
from rarebench.engine.streams import Stream
from rarebench.engine.switches import Switches, picked

REACH = 7.5  # a wild normal is spread evenly up to here, which leaves a tail of 3e-14
DEPTH = 30  # a wild uniform is spread evenly in the log of its distance from 0 or 1, down to e^−30
INDIRECT = 0.1  # the relative chance of a wild switch to a mode that takes several in one step


class _WildDraws:
    """Each draw is wild with the given chance. `density` is that of all so far, over the model's."""

    def __init__(self, stream: Stream, chance: Expr) -> None:
        self._stream, self._chance, self.density = stream, chance, cast(1)

    def normal(self) -> Expr:
        u = self._stream.uniform()
        z = select(u < self._chance, (2 * u / self._chance - 1) * REACH, self._stream.normal())
        self._mix(select(abs(z) <= REACH, call("exp", z * z / 2) * math.sqrt(math.pi / 2) / REACH, 0))
        return z

    def uniform(self) -> Expr:
        u, which = self._stream.uniform(), self._stream.uniform()
        near = call("exp", -DEPTH * u)
        u = select(which < self._chance, select(2 * which < self._chance, near, 1 - near), u)
        ends = (select(gap >= math.exp(-DEPTH), 1 / gap, 0) for gap in (u, 1 - u))
        self._mix(total(ends) / (2 * DEPTH))
        return u

    def mode(self, switches: Switches, x: State, t: Expr, chance: Expr) -> Expr:
        """A wild switch goes to any mode that is open, however low its rate."""
        own, mode = switches.chances(x, t)[0], x[-1]
        links = (by_mode(column, mode) for column in np.where(switches.links.T, 1, INDIRECT))
        is_open = [select(c > 0, link, 0) for c, link in zip(own, links, strict=True)]
        count = cast(total(is_open))
        tame, each = select(count > 0, 1 - chance, 1), select(count > 0, chance / count, 0)
        forced = [tame * c + each * link for c, link in zip(own, is_open, strict=True)]
        u = self._stream.uniform()
        leaves, target = u < total(forced), picked(forced, u)
        self.density *= rarely(leaves, by_mode(forced, target) / by_mode(own, target), tame)
        return rarely(leaves, target, mode)

    def _mix(self, wild_density: Expr) -> None:
        self.density *= 1 - self._chance + self._chance * wild_density


class Boosted(Compiled):
    """Its tally is the log of the model's density over the boosted one."""

    tallies = 1
    _wildness = 0.0

    def boosted(self, wildness: float) -> Self:
        """The same kernel, with about this chance of a wild draw in each step."""
        process = copy.copy(self)
        process._wildness = wildness
        return process

    def move(self, x: State, t: Expr, stream: Stream) -> tuple[State, Sequence[Any]]:
        dynamics, wildness = self.dynamics, parameter(1)
        count = dynamics.normals + getattr(dynamics, "uniforms", 0)
        draws: Any = _WildDraws(stream, wildness / max(count, 1))
        if isinstance(dynamics, SwitchingSteps):
            y = *dynamics.drifted(x, t, draws), draws.mode(dynamics.switches, x, t, wildness)
        else:
            y = dynamics.move(x, t, draws)
        return y, [-call("log", draws.density)]

    def watch(self, exact_peaks: bool) -> np.ndarray:
        return np.append(super().watch(exact_peaks), self._wildness)

    def _dynamics(self, point: State) -> Any:
        exact = is_exact_bridge(self.model)
        return exact_steps(self.model, point) if exact else super()._dynamics(point)

"""Exact passages of the Brownian bridge: one draw takes a particle to its level, or to the end."""

import math

from rarebench.engine import lanes
from rarebench.engine.compiler.expression import BOOL, cast, minimum, select, sqrt
from rarebench.engine.compiler.kernel import Kernel, compile_kernel, load, parameter
from rarebench.engine.particles import CLOCK, ENDED, RUNNING
from rarebench.engine.process import Process
from rarebench.engine.stepping import state_of, stores, stream_of
from rarebench.engine.streams import minus_two_log
from rarebench.models.kinds import Function, Model


class BridgePassages(Process):
    """The clock is the time itself."""

    def _advance_kernel(self) -> Kernel:
        self.tick, self.shortest_time = 1.0, 1e-12
        (x,), t, stream = state_of(self.model), load(CLOCK), stream_of(self.model)
        level = minimum(parameter(lanes.LEVEL), self.model.threshold)

        # With r = 1 / (1 − t), the maximum exceeds S with probability exp(−2 S (S − x) r).
        highest = (x + sqrt(x * x + (1 - t) * minus_two_log(stream.uniform()))) / 2
        passes = highest >= level

        # Given that, r grows by an inverse Gaussian of mean d / S and shape d², d = (S − x) r.
        # It is one of two roots of a quadratic (Michael, Schucany and Haas, 1976).
        d, z = (level - x) / (1 - t), stream.normal()
        ratio = z * z / (2 * d * level)
        root = 1 + ratio + sqrt(ratio * (2 + ratio))
        growth = d / level * select(stream.uniform() * (1 + 1 / root) <= 1, 1 / root, root)
        odds = t / (1 - t) + growth  # r − 1, which keeps the digits of an early time

        hit = passes & (level >= self.model.threshold)
        rows = stores(
            clock=select(passes, odds / (1 + odds), 1),
            peak=select(hit, math.inf, minimum(highest, level)),
            fate=select(passes & ~hit, RUNNING, ENDED),
            x=[select(passes, level, 0)],
            stream=stream,
        )
        return compile_kernel(rows, live=cast(False, BOOL))


def fastest_process(model: Model, importance: Function | None = None) -> Process:
    """Exact passages where the model asks for them, and its steps otherwise."""
    if model._origin is None or model._origin.parameters.get("scheme") != "exact":
        return Process(model, importance)
    if importance is not None:
        raise ValueError(
            'exact passages lead to levels of the score alone; for importance, use scheme="euler"'
        )
    return BridgePassages(model)

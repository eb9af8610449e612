"""The Brownian bridge without a time-step bias: by whole passages, or by exact steps."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rarebench.engine.compiled import Compiled
from rarebench.engine.compiler.expression import BOOL, Expr, cast, maximum, minimum, select, sqrt
from rarebench.engine.compiler.kernel import Kernel, compile_kernel, load
from rarebench.engine.dynamics import EulerSteps, State
from rarebench.engine.lanes import plan_of
from rarebench.engine.particles import CLOCK, ENDED, RUNNING, Particles
from rarebench.engine.process import LEVEL
from rarebench.engine.stepping import limit, state_of, stores, stream_of
from rarebench.engine.streams import Stream, minus_two_log
from rarebench.models.kinds import Diffusion, Model


class BridgePassages(Compiled):
    """One draw takes a particle to its level, or to the end. The clock is the time itself."""

    def _advance_kernel(self) -> tuple[Kernel, np.ndarray]:
        self.tick, self.shortest_time = 1.0, 1e-12
        (x,), t, stream = state_of(self.model), load(CLOCK), stream_of(self)
        level = minimum(limit(self, LEVEL), self.model.threshold)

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
        )
        kernel = compile_kernel(rows, live=cast(False, BOOL))
        return kernel, plan_of(kernel, 1, stream.kinds, repeats=False)

    def trace(self, particles: Particles, level: float, keys: np.ndarray) -> list[Particles]:
        ends = super().trace(particles, level, keys)
        return [
            self._filled(particles.time[i], particles.state[i, 0], end, keys[i]) if end else end
            for i, end in enumerate(ends)
        ]

    def _filled(self, t: float, x: float, end: Particles, key: np.uint64) -> Particles:
        """Until a first passage, the distance to the level is a Bessel bridge of dimension 3."""
        passage, level, dt = end.time[0], end.state[0, 0], self.step_length
        times = np.append(np.arange(t // dt + 1, passage / dt) * dt, passage).clip(t, passage)
        noise = np.random.default_rng(key).normal(size=(3, len(times)))
        walk = np.cumsum(noise * np.sqrt(np.diff(times, prepend=t)), axis=1)
        gone = (times - t) / (passage - t) if passage > t else np.ones(len(times))
        bridge = walk - gone * walk[:, -1:]
        bridge[0] += (level - x) * (1 - gone)
        path = end[np.zeros(len(times), int)]
        path.clock[:], path.state[:, 0] = times, level - np.linalg.norm(bridge, axis=0)
        return path


class BridgeSteps(Compiled):
    """Between two steps the path is again a bridge, so continuous monitoring is exact too."""

    def _dynamics(self, point: State) -> Any:
        return exact_steps(self.model, point)


def exact_steps(bridge: Model, point: State) -> EulerSteps:
    assert isinstance(bridge, Diffusion)
    return _ExactSteps(replace(bridge, dt=1 / round(1 / bridge.dt)), point)


class _ExactSteps(EulerSteps):
    def move(self, x: State, t: Expr, stream: Stream) -> State:
        kept = maximum(1 - self.tick / (1 - t), 0)
        return (kept * x[0] + sqrt(kept * self.tick) * stream.normal(),)

"""A model whose noise is drawn from another law, and which keeps the likelihood ratio."""

import copy
import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rarebench.engine.bridge import exact_steps
from rarebench.engine.compiled import Compiled
from rarebench.engine.compiler.blocks import apply
from rarebench.engine.compiler.expression import Expr, call, cast, select, total
from rarebench.engine.compiler.kernel import load
from rarebench.engine.dynamics import State
from rarebench.engine.particles import STATE, Particles
from rarebench.engine.process import Measure
from rarebench.engine.processes import is_exact_bridge
from rarebench.engine.starts import TiltedStart, even_modes
from rarebench.engine.streams import Stream
from rarebench.models.kinds import Model
from rarebench.models.switching import SwitchingDiffusion

# The tallies: the log of the model's density over the tilted one; whether the path ignores the
# tilt, though it keeps that ratio; the piece of the score that the tilt climbs; how many rare turns
# the path has taken; the log of the odds that its wait since the last adds to its being patient;
# and from DRAWS on, the sum of each normal and each uniform.
LOG_RATIO, PLAIN, PIECE, RARE_TURNS, WAITED, DRAWS = range(6)


class Drawn:
    """A stream of draws that were made beforehand."""

    def __init__(self, normals: Sequence[Any], uniforms: Sequence[Any]) -> None:
        self.normal, self.uniform = iter(normals).__next__, iter(uniforms).__next__


@dataclass(frozen=True)
class Stretches:
    """Pieces of paths: where each begins, with the sums of the draws over it as its tallies."""

    starts: Particles
    steps: np.ndarray
    path: np.ndarray


class Tilted(Compiled):
    has_powers = False  # whether a learned density varies between its cuts
    piece = 0

    def __init__(self, model: Model) -> None:
        from rarebench.engine.recording import record_lanes

        self._record_lanes = record_lanes
        self.parameters = np.zeros(0)
        self.start_law = TiltedStart(model.start)
        super().__init__(model)

    @abstractmethod
    def prepare(self) -> None:
        """Called once the model's functions are staged, before the kernels are made."""

    @abstractmethod
    def draw(self, x: State, t: Expr, stream: Stream) -> tuple[Drawn, Expr, Sequence[Any]]:
        """The noise of a step, the log of its tilted density over its own, and the terms of the
        tallies from RARE_TURNS on."""

    def guide(self, x: State, t: Any) -> Expr:
        """What the tilt climbs: the score, or one piece of it."""
        return cast(self.score(x, t))

    def tuned(self, parameters: np.ndarray, start_law: TiltedStart) -> Self:
        """The same kernel with other parameters, for one replicate."""
        process = copy.copy(self)
        process.parameters, process.start_law = parameters, start_law
        return process

    def counting(self, is_counted: Measure) -> Self:
        """The same process, in which only some of the hits pay."""
        process, log_payoff_of = copy.copy(self), self.log_payoff_of
        process.log_payoff_of = lambda hits: np.where(
            is_counted(hits), log_payoff_of(hits), -np.inf
        )
        return process

    def move(self, x: State, t: Expr, stream: Stream) -> tuple[State, Sequence[Any]]:
        noise, log_density, draws = self.draw(x, t, stream)
        poison = 0 * log_density  # a ratio that has no value is a fault of the step
        first, *rest = self.dynamics.move(x, t, noise)
        return (first + poison, *rest), (-log_density, 0, 0, *draws)

    def start(self, n: int, rng: np.random.Generator) -> Particles:
        return self.launch(n, rng)[0]

    def launch(
        self, n: int, rng: np.random.Generator, plain: int = 0
    ) -> tuple[Particles, np.ndarray]:
        """n particles, of which the first `plain` ignore the tilt, and their starts' draws."""
        states, log_ratio, draws = self.start_law.draw(n, rng, plain)
        if isinstance(self.model, SwitchingDiffusion):
            modes, log_part = even_modes(self.model._start_law, n, rng, plain)
            states, log_ratio = np.c_[states, modes], log_ratio + log_part
        particles = Particles(np.zeros((n, self.width)), self.tick, self.model.dimension)
        particles.state[:] = states
        particles.tallies[:, LOG_RATIO], particles.tallies[:plain, PLAIN] = log_ratio, 1
        particles.tallies[:, PIECE] = self.piece
        apply(self._begin, particles.table)
        self.refuse_faults(particles.table)
        return particles, draws

    def record(
        self,
        particles: Particles,
        keys: np.ndarray,
        limits: Sequence[float],
        most_steps: int,
        span: int,
        stride: int,
    ) -> Stretches:
        """Repeats an advance with exact peaks that took `most_steps`, or stops it sooner."""
        first_sum, room = STATE + self.model.dimension + DRAWS, most_steps // stride + len(keys)
        table, watch = particles.table, self.watch(exact_peaks=True)
        rows = self._record_lanes(
            self.plan, table, keys, np.array(limits), watch, first_sum, span, stride, room
        )
        starts = Particles(rows[:, :-2], self.tick, self.model.dimension)
        return Stretches(starts, rows[:, -2], rows[:, -1].astype(int))

    def watch(self, exact_peaks: bool) -> np.ndarray:
        return np.concatenate([super().watch(exact_peaks), self.parameters])

    def tally(self, index: int) -> Expr:
        return load(STATE + self.model.dimension + index)

    def shifted(self, shifts: Sequence[Expr], stream: Stream) -> tuple[list[Expr], Expr]:
        """Normals with these means, and their log density over the standard one."""
        z = [stream.normal() + select(self.tally(PLAIN), 0, mean) for mean in shifts]
        return z, cast(total(mean * (z - mean * 0.5) for mean, z in zip(shifts, z, strict=True)))

    def reshaped(
        self, edges: Sequence[Any], heights: Sequence[Any], rate: Expr | None, v: Expr
    ) -> tuple[Expr, Expr]:
        """Turns the uniform v into a draw u, and gives the log of its density. Up to a constant,
        that is heights[i] · u^(rate − 1) in the i-th interval between the edges."""
        if rate is not None:
            edges = [call("exp", rate * call("log", edge)) for edge in edges]
        bounds = list(itertools.pairwise([0, *edges, 1]))
        masses = [h * (high - low) for h, (low, high) in zip(heights, bounds, strict=True)]
        sums = list(itertools.accumulate(masses))
        point = v * sums[-1]
        below, low, height = cast(0), cast(0), heights[0]
        for mass, edge, h in zip(sums, edges, heights[1:], strict=False):
            beyond = point >= mass
            below, low = select(beyond, mass, below), select(beyond, edge, low)
            height = select(beyond, h, height)
        y = low + (point - below) / height

        is_plain, log_slope = self.tally(PLAIN), cast(0)
        if rate is None:
            u = y = select(is_plain, v, y)
        else:
            log_u = call("log", select(is_plain, v, y)) / select(is_plain, 1, rate)
            u, y = call("exp", log_u), select(is_plain, call("exp", rate * log_u), y)
            log_slope = call("log", rate) + (rate - 1) * log_u
        own_height = heights[0]
        for edge, h in zip(edges, heights[1:], strict=True):
            own_height = select(y >= edge, h, own_height)
        u = select(u < 1e-300, 1e-300, select(u > 1 - 2**-53, 1 - 2**-53, u))
        # A plain path can go where the tilt never does. The bound keeps that from being a fault.
        density = select(is_plain, own_height, height) / sums[-1]
        return u, call("log", select(density == 0, math.ulp(0), density)) + log_slope

    def _dynamics(self, point: State) -> Any:
        exact = is_exact_bridge(self.model)
        dynamics = exact_steps(self.model, point) if exact else super()._dynamics(point)
        self.normals, self.uniforms = dynamics.normals, getattr(dynamics, "uniforms", 0)
        self.tallies = DRAWS + self.normals + self.uniforms
        self.width = STATE + self.model.dimension + self.tallies
        return dynamics

    def _begin_kernel(self) -> Any:
        self.prepare()
        return super()._begin_kernel()


def log_ratio(particles: Particles) -> np.ndarray:
    return particles.tallies[:, LOG_RATIO]

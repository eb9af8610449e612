"""A compiled model: a kernel that starts particles, and one that steps them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from rarebench import checks
from rarebench.engine.audit import audit, rehearse_once
from rarebench.engine.bulk import empty, in_parts
from rarebench.engine.compiler.blocks import apply, columns
from rarebench.engine.compiler.expression import BOOL, Expr, cast, is_finite, select
from rarebench.engine.compiler.kernel import Kernel, compile_kernel, load, parameter
from rarebench.engine.compiler.staging import Staged
from rarebench.engine.dynamics import Call, State, dynamics_of, staged
from rarebench.engine.faults import explain_fault
from rarebench.engine.lanes import FAULT, advance_lanes
from rarebench.engine.particles import CLOCK, ENDED, FATE, FAULTY, PEAK, RUNNING, STATE, Particles
from rarebench.engine.process import Measure, Process
from rarebench.engine.stepping import finite_height, state_of, stepping_kernel
from rarebench.engine.streams import Stream
from rarebench.engine.threads import Team
from rarebench.models.kinds import Function, Model

CHUNK = 2**14  # the particles that a thread takes at a time


class Compiled(Process):
    tallies = 0  # sums along each path, of the terms that `move` gives

    def __init__(
        self, model: Model, importance: Function | None = None, tallying: bool = False
    ) -> None:
        super().__init__(model, importance, tallying)
        self.tallies += tallying
        self.width = STATE + model.dimension + self.tallies
        point = tuple(model._draw(1, np.random.default_rng(0))[0].tolist())
        self.dynamics = self._dynamics(point)
        self.tick = self.shortest_time = self.step_length = self.dynamics.tick
        self.steps = self.dynamics.steps
        self.example = model._unpacked(point, self.dynamics.plain_time(0))
        self.score = self.staged("score", model.score)
        self.stop = self.staged("stop", model.stop) if model.stop else None
        self.importance = None if importance is None else self.staged("importance", importance)

        self._begin, (self.kernel, self.plan) = self._begin_kernel(), self._advance_kernel()
        self._checks = itertools.count(1)
        rehearse_once(self, importance)

    def move(self, x: State, t: Expr, stream: Stream) -> tuple[State, Sequence[Any]]:
        """One step on symbolic numbers: the next state, and what it adds to each tally."""
        return self.dynamics.move(x, t, stream), ()

    def tallied(self, tallies: Sequence[Expr], terms: Sequence[Any]) -> Sequence[Expr]:
        return [tally + term for tally, term in zip(tallies, terms, strict=True)]

    def staged(self, name: str, function: Function, *shape: Any, leading: str = "") -> Staged:
        """A function like the score. `leading` names any whole numbers that it takes first."""
        checks.function(name, function, leading + self.model._arguments)
        return staged(self.model, name, function, (1,) * leading.count(",") + self.example, *shape)

    def start(self, n: int, rng: np.random.Generator) -> Particles:
        return self.placed(self.model._draw(n, rng))

    def placed(self, states: np.ndarray) -> Particles:
        """Particles that start at these states."""
        particles = Particles(empty(len(states), self.width), self.tick, self.model.dimension)

        def place(part: slice) -> None:
            some = particles[part]
            some.table[:], some.state[:] = 0, states[part]
            apply(self._begin, some.table)
            self.refuse_faults(some.table)

        in_parts(place, len(states))
        return particles

    def advance(
        self,
        particles: Particles,
        limits: np.ndarray,
        keys: np.ndarray,
        exact_peaks: bool,
        team: Team,
    ) -> Iterator[tuple[int, int]]:
        size, watch = team.share(len(particles), CHUNK), self.watch(exact_peaks)
        if len(limits) == 1 and self.steps:  # so that no call takes more steps than are left
            limits = np.minimum(limits, [math.inf, math.inf, self.steps])

        def advance_chunk(first: int) -> tuple[int, int]:
            part = slice(first, first + size)
            table, own_limits = particles.table[part], limits if len(limits) == 1 else limits[part]
            cost = advance_lanes(self.plan, table, keys[part], own_limits, watch, team.cancelled)
            if team.cancelled[0]:
                raise CancelledError
            if cost == FAULT:
                self.refuse_faults(table)
            if next(self._checks).bit_count() == 1:  # ever less often, so it costs next to nothing
                audit(self, table)
            return len(table), cost

        return team.map(advance_chunk, range(0, len(particles), size))

    def trace(self, particles: Particles, level: float, keys: np.ndarray) -> list[Particles]:
        from rarebench.engine.recording import trace_lanes

        watch = self.watch(exact_peaks=False)
        return [
            Particles(
                trace_lanes(self.plan, row, key, level, watch),
                self.tick,
                particles.dimension,
            )
            for row, key in zip(particles.table, keys, strict=True)
        ]

    def measure(self, name: str, function: Function, arguments: str = "x, t") -> Measure:
        count = arguments.count(",") - 1
        staged = self.staged(name, function, leading=arguments.removesuffix("x, t"))
        value = staged(*[parameter(0)] * count, state_of(self.model), load(CLOCK) * self.tick)
        kernel, calls = compile_kernel({PEAK: cast(value)}), itertools.count(1)

        def evaluate(particles: Particles, *k: int) -> np.ndarray:
            if len(particles) and next(calls).bit_count() == 1:
                staged.verify([(*k, *self._arguments(particles, 0))])
            return columns(kernel, particles.table, range(PEAK, PEAK + 1), k)[:, 0]

        return evaluate

    def place(self, particles: Particles, i: int) -> str:
        return ", ".join(map(str, self._arguments(particles, i)))

    def refuse_faults(self, table: np.ndarray) -> None:
        if table[:, FATE].max() >= FAULTY:
            raise explain_fault(self, table[np.argmax(table[:, FATE] >= FAULTY)])

    def watchers(self, t: float) -> list[Staged]:
        """The functions of (x, t) that a path meets at that time."""
        candidates = self.score, self.importance, self.stop if t else None
        return [staged for staged in candidates if staged]

    def movers(self, x: State, t: float, rng: np.random.Generator) -> Iterator[Call]:
        """The calls of the user's functions that a step from there makes."""
        return self.dynamics.plain_calls(x, t, rng)

    def watch(self, exact_peaks: bool) -> np.ndarray:
        """The kernel's parameter: the score under which a crossing between steps may be missed."""
        everywhere = exact_peaks and not self.importance
        return np.array([-math.inf if everywhere else self.model.threshold])

    def _arguments(self, particles: Particles, i: int) -> tuple[Any, ...]:
        time = type(self.example[1])(particles.time[i].item())
        return self.model._unpacked(tuple(particles.state[i].tolist()), time)

    def _dynamics(self, point: State) -> Any:
        dynamics = dynamics_of(self.model, point)
        self.unforced = getattr(dynamics, "switches", None)
        return dynamics

    def _begin_kernel(self) -> Kernel:
        x = state_of(self.model)
        score = cast(self.score(x, 0.0))
        hit, sound = score >= self.model.threshold, is_finite(score)
        if self.model.monitor == "final":  # the first score does not count, so it need not exist
            score, sound = select(sound, score, -math.inf), cast(True, BOOL)
        if self.model.monitor == "final" or self.tallying:
            hit = cast(False, BOOL)
        height = finite_height(cast(self.importance(x, 0.0))) if self.importance else score
        fate = select(sound & (height == height), select(hit, ENDED, RUNNING), FAULTY)
        return compile_kernel({PEAK: select(hit, math.inf, height), FATE: fate})

    def _advance_kernel(self) -> tuple[Kernel, np.ndarray]:
        return stepping_kernel(self)

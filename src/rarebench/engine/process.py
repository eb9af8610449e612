"""A model as the engine runs it: a kernel that starts particles, and one that steps them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rarebench import checks
from rarebench.engine import lanes
from rarebench.engine.compiler.blocks import apply
from rarebench.engine.compiler.expression import (
    BITS,
    BOOL,
    Expr,
    cast,
    is_finite,
    minimum,
    rarely,
    select,
    total,
)
from rarebench.engine.compiler.kernel import LIVE, Kernel, Row, compile_kernel, load, parameter
from rarebench.engine.compiler.staging import Staged
from rarebench.engine.dynamics import dynamics_of
from rarebench.engine.faults import explain_fault
from rarebench.engine.particles import (
    CLOCK,
    ENDED,
    ENDLESS,
    FATE,
    FAULTY,
    PEAK,
    RUNNING,
    STATE,
    Particles,
)
from rarebench.engine.streams import Stream, normal_kernel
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
        self.normals = self.dynamics.normals
        self._example = (point, self.dynamics.plain_time(0))
        self.score = Staged("score", model.score, self._example)
        self.stop = Staged("stop", model.stop, self._example) if model.stop else None
        self.importance = Staged("importance", importance, self._example) if importance else None

        self._x = tuple(load("a", STATE + i) for i in range(model.dimension))
        self._clock = load("a", CLOCK)
        self._stream_row = STATE + model.dimension
        self._begin = self._begin_kernel()
        self.draw, self.step = normal_kernel(), self._step_kernel()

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
        value = staged(parameter("c", 0), self._x, self._clock * self.tick)
        kernel = compile_kernel({("a", PEAK): cast(value)})

        def evaluate(k: int, particles: Particles) -> np.ndarray:
            table = particles.table.copy()
            apply(kernel, table, [k])
            return table[:, PEAK]

        return evaluate

    def _begin_kernel(self) -> Kernel:
        score = cast(self.score(self._x, 0.0))
        height = cast(self.importance(self._x, 0.0)) if self.importance else score
        hit = (score >= self.model.threshold) & (self.model.monitor != "final")
        fate = select(is_finite(score) & (height == height), select(hit, ENDED, RUNNING), FAULTY)
        return compile_kernel({("a", PEAK): select(hit, math.inf, height), ("a", FATE): fate})

    def _step_kernel(self) -> Kernel:
        model, x, peak = self.model, self._x, load("a", PEAK)
        stream = Stream(load("a", self._stream_row, BITS))
        z = tuple(load("b", j) for j in range(self.normals))
        clock = self._clock + 1
        t, later = self.dynamics.time(self._clock), self.dynamics.time(clock)

        y = self.dynamics.move(x, t, z, stream)
        top = score = cast(self.score(y, later))
        if model.monitor == "continuous":
            watch = parameter("c", lanes.WATCH)
            bar = watch if self.importance else select(peak > watch, peak, watch)
            top = self.dynamics.highest(self.score, (x, t), (y, later), stream, bar)
        height = cast(self.importance(y, later)) if self.importance else top
        stop = self.stop(y, later) if self.stop else cast(False, BOOL)

        # A step that fails leaves the state from which it was taken, for the error message.
        moved = LIVE & is_finite(total(y))
        sound = moved & is_finite(score)
        if self.importance:
            sound &= height == height
        if stop.kind != BOOL:
            sound &= stop == stop

        last = self.dynamics.steps or model.max_steps
        hit = top >= model.threshold
        if model.monitor == "final":
            hit &= clock >= last
        ended = hit | cast(stop, BOOL)
        level, until = parameter("c", lanes.LEVEL), parameter("c", lanes.UNTIL)
        goes_on = sound & ~ended & (height < level) & (clock < minimum(until, last))
        out_of_time = select(clock >= last, ENDED if self.dynamics.steps else ENDLESS, RUNNING)
        fate = rarely(~goes_on, select(sound, select(ended, ENDED, out_of_time), FAULTY), RUNNING)
        peak = select(hit, math.inf, select(height > peak, height, peak))

        stores = update(LIVE, {FATE: fate}) | update(moved, {CLOCK: clock, PEAK: peak}, y)
        if stream.counter.op != "load":
            stores["a", self._stream_row] = stream.counter
        return compile_kernel(stores, goes_on)


def update(where: Expr, rows: dict[int, Any], state: Sequence[Any] = ()) -> dict[Row, Expr]:
    """The stores that change these rows and the state, in some lanes only."""
    rows = rows | dict(enumerate(state, STATE))
    return {("a", row): select(where, value, load("a", row)) for row, value in rows.items()}

"""The kernel that takes a few steps of a model, and says what became of each path."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rarebench.engine.compiler.elementary import multiply_add
from rarebench.engine.compiler.expression import (
    BOOL,
    Expr,
    cast,
    select,
)
from rarebench.engine.compiler.kernel import Kernel, compile_kernel, load, parameter
from rarebench.engine.compiler.loops import Loop, variable
from rarebench.engine.compiler.writer import LIVE
from rarebench.engine.lanes import DRAWS, LIMITS, STEPS, plan_of
from rarebench.engine.particles import (
    CLOCK,
    ENDED,
    ENDLESS,
    FATE,
    FAULTY,
    HIGHEST,
    PEAK,
    RUNNING,
    STATE,
)
from rarebench.engine.process import FLOOR, LEVEL, UNTIL
from rarebench.engine.streams import Stream
from rarebench.models.kinds import Model

if TYPE_CHECKING:
    from rarebench.engine.compiled import Compiled


MOST_CARRIED = 32  # coordinates and tallies. More would only be copied to the stack and back


class Path(NamedTuple):
    """A path after its latest step. Those that are no longer live keep their values."""

    clock: Expr
    peak: Expr  # NaN after a fault
    stopped: Expr
    live: Expr
    level: Expr  # these three stay as they are
    until: Expr
    bar: Expr  # under which a crossing between steps may be missed
    x: tuple[Expr, ...]  # with the tallies

    @property
    def flat(self) -> tuple[Expr, ...]:
        return *self[:-1], *self.x


def state_of(model: Model) -> tuple[Expr, ...]:
    return tuple(load(STATE + i) for i in range(model.dimension))


def stream_of(process: "Compiled") -> Stream:
    return Stream(process.width + DRAWS)


def limit(process: "Compiled", which: int) -> Expr:
    return load(process.width + LIMITS + which)


def stores(clock: Any, peak: Any, fate: Any, x: Sequence[Any]) -> dict[int, Expr]:
    """The new rows of a block. Its lanes that are not live hold no particle, so they may change."""
    rows = {CLOCK: clock, PEAK: peak, FATE: fate} | dict(enumerate(x, STATE))
    return {row: cast(value) for row, value in rows.items()}


def stepping_kernel(process: "Compiled") -> tuple[Kernel, np.ndarray]:
    """The kernel and its plan. Within a step, a `load` gives the latest value of its row."""
    stream, no = stream_of(process), cast(False, BOOL)
    x = tuple(map(load, range(STATE, process.width)))
    level = limit(process, LEVEL)
    if _peak_shows_event(process):
        level = _lower(level, process.model.threshold)
    until = _lower(limit(process, UNTIL), _last_step(process))
    bar = parameter(0) if process.importance else _lower(level, parameter(0))
    start = Path(load(CLOCK), load(PEAK), no, LIVE, level, until, bar, x)
    before = start._replace(
        stopped=variable("stopped", BOOL),
        level=variable("level"),
        until=variable("until"),
        bar=variable("bar"),
    )
    after, repeats = _step(process, before, stream), len(x) <= MOST_CARRIED
    turns = load(process.width + STEPS) if repeats else cast(1)
    ends = Loop(turns, len(stream.kinds), before.flat, start.flat, after.flat).results()
    clock, peak, stopped, live = ends[:4]

    hit = peak >= (process.model.threshold if _peak_shows_event(process) else math.inf)
    last = clock >= _last_step(process)
    fate = select(last, ENDED if process.dynamics.steps else ENDLESS, RUNNING)
    fate = select(peak != peak, FAULTY, select(hit | stopped, ENDED, fate))
    rows = stores(clock, select(hit, math.inf, peak), fate, ends[-len(x) :])
    kernel = compile_kernel(rows, live)
    return kernel, plan_of(kernel, process.model.dimension, stream.kinds, repeats)


def _step(process: "Compiled", path: Path, stream: Stream) -> Path:
    model, dynamics, importance = process.model, process.dynamics, process.importance
    clock, tallies = path.clock + path.live, path.x[model.dimension :]
    before = path.x[: model.dimension], dynamics.time(path.clock)
    x, terms = process.move(*before, stream)
    after = x, dynamics.time(clock)

    score = at_step = cast(process.score(*after))
    must_be_finite = list(x) if any(score is entry for entry in x) else [*x, score]
    if model.monitor == "continuous":
        bar = path.bar if importance else _higher(path.peak, path.bar)
        score = dynamics.highest(process.score, before, after, stream.uniform(), bar, path.live)
    stop = process.stop(*after) if process.stop else cast(False, BOOL)
    if stop.kind != BOOL:
        must_be_finite.append(select(stop == stop, 0, stop))
    stop = cast(stop, BOOL)

    height, reached = score, score >= model.threshold
    if importance:
        height = at_step = finite_height(cast(importance(*after)))
        if process.stop:  # it need not be defined in the stop set
            height = select(stop & (height != height), -math.inf, height)
        is_event = reached & (height == height)
    else:
        is_event = reached
    if process.tallying:
        terms = [cast(reached), *terms]
    elif model.monitor == "final":
        height = select(is_event & (clock >= _last_step(process)), math.inf, height)
    elif importance:
        height = select(is_event, math.inf, height)
    height = multiply_add(_sum_by_halves(must_be_finite), 0, height)  # a fault makes it NaN

    going = (height < path.level) & (at_step >= limit(process, FLOOR)) & (clock < path.until)
    new = *x, *process.tallied(tallies, terms)
    return path._replace(
        clock=clock,
        peak=select(path.live, _higher(path.peak, height), path.peak),
        stopped=path.stopped | path.live & stop,
        live=path.live & ~stop & going,
        x=tuple(select(path.live, *pair) for pair in zip(new, path.x, strict=True)),
    )


def _peak_shows_event(process: "Compiled") -> bool:
    """Whether the event is a peak at the threshold. If not, each step must look for it."""
    return not (process.importance or process.tallying or process.model.monitor == "final")


def _sum_by_halves(x: Sequence[Expr]) -> Expr:
    """One sum after another would make the processor wait."""
    half = len(x) // 2
    return _sum_by_halves(x[:half]) + _sum_by_halves(x[half:]) if half else cast(x[0])


def finite_height(importance: Expr) -> Expr:
    """An infinite peak would stand for the event."""
    return select(importance > HIGHEST, HIGHEST, importance)


def _higher(a: Expr, b: Any) -> Expr:
    return select(a > b, a, b)


def _lower(a: Expr, b: Any) -> Expr:
    return select(a < b, a, b)


def _last_step(process: "Compiled") -> int:
    return process.dynamics.steps or process.model.max_steps

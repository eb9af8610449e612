"""The kernel that takes a few steps of a model, and says what became of each path."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from rarebench.engine.compiler.expression import (
    BITS,
    BOOL,
    Expr,
    cast,
    in_order,
    is_finite,
    select,
    total,
)
from rarebench.engine.compiler.kernel import Kernel, compile_kernel, load, parameter
from rarebench.engine.compiler.writer import LIVE
from rarebench.engine.lanes import COUNTER, LIMITS, MOST_STEPS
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


class Path(NamedTuple):
    """A path after its latest step. Those that are no longer live keep their values."""

    x: tuple[Expr, ...]
    tallies: tuple[Expr, ...]
    clock: Expr
    peak: Expr
    score: Expr  # with a crossing between the steps, where that counts
    stopped: Expr
    faulty: Expr
    live: Expr


def state_of(model: Model) -> tuple[Expr, ...]:
    return tuple(load(STATE + i) for i in range(model.dimension))


def stream_of(process: "Compiled") -> Stream:
    return Stream(load(process.width + COUNTER, BITS))


def limit(process: "Compiled", which: int) -> Expr:
    return load(process.width + LIMITS + which)


def stores(clock: Any, peak: Any, fate: Any, x: Sequence[Any], stream: Stream) -> dict[int, Expr]:
    """The new rows of a block. Its lanes that are not live hold no particle, so they may change."""
    rows = {CLOCK: clock, PEAK: peak, FATE: fate} | dict(enumerate(x, STATE))
    return {row: cast(value) for row, value in rows.items()} | {STATE + len(x): stream.counter}


def stepping_kernel(process: "Compiled") -> Kernel:
    model, stream, no = process.model, stream_of(process), cast(False, BOOL)
    tallies = tuple(map(load, range(STATE + model.dimension, process.width)))
    path = Path(state_of(model), tallies, load(CLOCK), load(PEAK), cast(-math.inf), no, no, LIVE)
    path = _step(process, path, stream)
    for _ in range(min(_steps_per_call(path), process.most_steps) - 1):
        path = _step(process, path, stream)

    last = path.clock >= _last_step(process)
    hit = no if process.tallying else path.score >= model.threshold
    if model.monitor == "final":
        hit &= last
    fate = select(last, ENDED if process.dynamics.steps else ENDLESS, RUNNING)
    fate = select(path.faulty, FAULTY, select(hit | path.stopped, ENDED, fate))
    peak = select(hit, math.inf, path.peak)
    rows = stores(path.clock, peak, fate, path.x + path.tallies, stream)
    return compile_kernel(rows, path.live)


def _step(process: "Compiled", path: Path, stream: Stream) -> Path:
    model, dynamics, importance = process.model, process.dynamics, process.importance
    level, clock = limit(process, LEVEL), path.clock + 1
    before = path.x, dynamics.time(path.clock)
    x, terms = process.move(*before, stream)
    after = x, dynamics.time(clock)

    # A step that fails leaves the state from which it was taken, for the error message.
    moved = path.live & is_finite(total(x))
    score = at_step = cast(process.score(*after))
    sound = moved & is_finite(score)
    if model.monitor == "continuous":
        bar = parameter(0)
        if not importance:
            bar = _higher(path.peak, _lower(level, bar))
        score = dynamics.highest(process.score, before, after, stream.uniform(), bar, moved)
    stop = process.stop(*after) if process.stop else cast(False, BOOL)
    if stop.kind != BOOL:
        sound &= stop == stop
    stop = cast(stop, BOOL)
    height = score
    if importance:
        height = finite_height(cast(importance(*after)))
        sound &= (height == height) | stop  # it need not be defined in the stop set

    if process.tallying:
        terms = [cast(score >= model.threshold), *terms]
    sums = process.tallied(path.tallies, terms)

    top = math.inf if model.monitor == "final" or process.tallying else model.threshold
    below = (height < level) & (score < top) if importance else score < _lower(level, top)
    above = ~((height if importance else at_step) < limit(process, FLOOR))
    early = clock < _lower(limit(process, UNTIL), _last_step(process))
    live = sound & ~stop & below & above & early
    return Path(
        x=tuple(select(moved, new, old) for new, old in zip(x, path.x, strict=True)),
        tallies=tuple(select(moved, new, old) for new, old in zip(sums, path.tallies, strict=True)),
        clock=select(moved, clock, path.clock),
        peak=select(moved, _higher(height, path.peak), path.peak),
        score=select(moved, score, path.score),
        stopped=path.stopped | path.live & stop,
        faulty=path.faulty | path.live ^ sound,
        live=live,
    )


def finite_height(importance: Expr) -> Expr:
    """An infinite peak would stand for the event."""
    return select(importance > HIGHEST, HIGHEST, importance)


def _higher(a: Expr, b: Any) -> Expr:
    return select(a > b, a, b)


def _lower(a: Expr, b: Any) -> Expr:
    return select(a < b, a, b)


def _last_step(process: "Compiled") -> int:
    return process.dynamics.steps or process.model.max_steps


def _steps_per_call(first: Path) -> int:
    """More steps keep the state in registers and use both normals of a pair, but make more code."""
    nodes: dict[int, Expr] = {}
    for node in in_order(first.live, nodes):
        nodes[id(node)] = node
    if any(node.op == "foreign" for node in nodes.values()):
        return 1  # it would be called for paths that have just ended
    return next((steps for steps in (MOST_STEPS, 4, 2) if steps * len(nodes) < 2000), 1)

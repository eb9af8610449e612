"""The user's functions of a state, made into functions of a batch of particles."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from rarebench.engine.compiled import Compiled
from rarebench.engine.compiler.blocks import evaluate
from rarebench.engine.compiler.kernel import load
from rarebench.engine.dynamics import staged
from rarebench.engine.particles import Particles
from rarebench.engine.simulated import Simulated
from rarebench.filtering.motion import Motion
from rarebench.models.kinds import Function

NOTHING = np.zeros(0)
Lifted = Callable[..., np.ndarray]


def lifted(
    motion: Motion, name: str, function: Function, leading: int = 0, several: bool = False
) -> Lifted:
    """A function of (particles) or (particles, y) that gives a row for each particle.

    With `leading`, the user's function first takes a tuple y of that length. With `several`, it
    may return a tuple. Unlike `Process.measure`, one compilation serves every y.
    """
    process = motion.process
    if isinstance(process, Simulated):
        return _in_python(process, name, function)
    assert isinstance(process, Compiled)
    model, (point, start, *mode) = motion.model, process.example

    def parts(row: list[Any]) -> tuple[Any, ...]:
        return *[tuple(row[:leading])] * bool(leading), tuple(row[leading:-1]), row[-1]

    def plain(row: list[float]) -> tuple[Any, ...]:
        *y, state, t = parts(row)
        return *y, *model._unpacked(state, type(start)(t))

    example = [1.0] * leading + [*point, *mode, 0]
    shape = (lambda s: len(s) < 2 and 0 not in s, "a number or a tuple of them") if several else ()
    compiled = staged(model, name, function, plain(example), *shape)
    outputs = np.array(compiled(*parts([*map(load, range(len(example)))])), object).ravel()
    calls = itertools.count(1)

    def in_lanes(particles: Particles, y: np.ndarray = NOTHING) -> np.ndarray:
        rows = np.c_[np.broadcast_to(y, (len(particles), leading)), particles.state, particles.time]
        if next(calls).bit_count() == 1 or np.isnan(y).any():
            compiled.verify([plain(row) for row in rows[:4].tolist()])
        return evaluate(outputs.tolist(), rows)

    return in_lanes


def _in_python(process: Simulated, name: str, function: Function) -> Lifted:
    def one_by_one(particles: Particles, y: np.ndarray = NOTHING) -> np.ndarray:
        rows, first = [], [tuple(y.tolist())] * bool(len(y))

        def keep(state: Any) -> float:
            rows.append(np.array(function(*first, state), float).ravel())
            return 0.0

        process.measure(name, keep)(particles)
        return np.array(rows)

    return one_by_one

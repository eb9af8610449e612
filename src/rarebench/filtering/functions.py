"""The user's functions of a state, made into functions of a batch of particles."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from rarebench.engine.compiled import Compiled
from rarebench.engine.compiler.blocks import evaluate
from rarebench.engine.compiler.kernel import load
from rarebench.engine.compiler.staging import Staged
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
    d = motion.dimension

    def arguments(row: list[Any]) -> tuple[Any, ...]:
        """A row holds y, the coordinates, any mode, and the time."""
        y, x, mode = row[:leading], row[leading : leading + d], row[leading + d : -1]
        return *[tuple(y)] * bool(y), tuple(x), row[-1], *mode

    def plain(row: list[float]) -> tuple[Any, ...]:
        whole = map(int, row[leading + d : -1])
        return arguments([*row[: leading + d], *whole, type(process.example[1])(row[-1])])

    example = [1.0] * leading + [*process.example[0], 0]
    fits = (lambda shape: len(shape) < 2 and 0 not in shape) if several else (lambda s: s == ())
    expected = "a number or a tuple of numbers" if several else "one number"
    staged = Staged(name, function, plain(example), fits, expected)
    outputs = np.ravel(np.array(staged(*arguments([*map(load, range(len(example)))])), object))
    calls = itertools.count(1)

    def in_lanes(particles: Particles, y: np.ndarray = NOTHING) -> np.ndarray:
        rows = np.c_[np.broadcast_to(y, (len(particles), leading)), particles.state, particles.time]
        if next(calls).bit_count() == 1 or np.isnan(y).any():
            staged.verify([plain(row) for row in rows[:4].tolist()])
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

"""Functions of the state and the time, of which a learned tilt is a weighted sum.

They are ramps, which rise from 0 to 1 between two knots, and products of two ramps. So a sum is
piecewise linear where the pilot has been, and constant beyond. The knots are kernel parameters.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from rarebench.engine.compiler.blocks import columns
from rarebench.engine.compiler.elementary import multiply_add
from rarebench.engine.compiler.expression import Expr, cast, select
from rarebench.engine.compiler.kernel import compile_kernel, parameter
from rarebench.engine.particles import Particles

MOST_FLAGS = 8
SAMPLE = 2000  # the points that place the knots


class Columns:
    """Evaluates expressions on particles."""

    def __init__(self, expressions: Sequence[Expr]) -> None:
        self.count = len(expressions)
        self._kernel = compile_kernel(dict(enumerate(map(cast, expressions))))

    def __call__(self, particles: Particles, parameters: Sequence[float] = ()) -> np.ndarray:
        return columns(self._kernel, particles.table, range(self.count), parameters)


class Features:
    """The first `basic` are of the score and the time alone. More follow, up to `most` in all.

    `flags` are truth values, `slopes` are those of the score, and the knots are the parameters
    from `first` on.
    """

    def __init__(
        self,
        score: Expr,
        time: Expr | None,
        state: Sequence[Expr],
        slopes: Sequence[Expr],
        flags: Sequence[Expr],
        most: int,
        first: int,
    ) -> None:
        self._first, self.size = first, 0
        self._grids: list[tuple[Expr, int]] = []
        others = [x for x in state if x is not score]
        times = self._ramps(time, 8) if time is not None else []
        self.all = [cast(1), *times, *self._ramps(score, 10)]
        self.timing = 1 + len(times)
        if times:
            self.all += _products(times, self._ramps(score, 4))
        self.basic = len(self.all)

        # Each tier has its size, and is built only if it fits.
        flags, lines = [cast(flag) for flag in flags[:MOST_FLAGS]], [*others, *slopes]
        pairs = list(itertools.combinations([score, *others], 2))
        tiers = [
            (len(flags), lambda: flags),
            (len(lines), lambda: self._each(lines, 1)),
            (len(times) * len(lines), lambda: _products(times, self._each(lines, 1))),
            (6 * len(others), lambda: self._each(others, 6)),
            (
                9 * len(pairs),
                lambda: [f for p in pairs for f in _products(*(self._ramps(x, 3) for x in p))],
            ),
            (
                3 * len(flags) * (1 + len(others)),
                lambda: _products(flags, self._each([score, *others], 3)),
            ),
        ]
        for count, build in tiers:
            if len(self.all) + count <= most:
                self.all += build()
        self.variables = Columns([*(x for x, _ in self._grids), *flags])
        self._values = Columns(self.all)

    def __call__(self, particles: Particles, knots: np.ndarray) -> np.ndarray:
        return self._values(particles, [0.0] * self._first + knots.tolist())

    def knots(self, particles: Particles, rng: np.random.Generator) -> np.ndarray:
        """The parameters that spread the ramps over these points: closer where they are dense,
        and towards the ends, where a boundary or the horizon makes the tilt change fast."""
        variables = self.variables(particles)
        sample = variables[rng.integers(len(variables), size=SAMPLE)]
        parameters = []
        for j, (_, count) in enumerate(self._grids):
            finite = variables[np.isfinite(variables[:, j]), j]
            if not len(finite) or (low := finite.min()) == (high := finite.max()):
                parameters.append(np.zeros(2 * count))
                continue
            inner = sample[np.isfinite(sample[:, j]), j] if count > 1 else []
            values, counts = np.unique(
                [low, high] if count == 1 else np.r_[low, inner, high], return_counts=True
            )
            ranks = np.cumsum(counts) - (counts + counts[0]) / 2
            positions = (ranks / ranks[-1] + (values - low) / (high - low)) / 2
            levels = (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2
            knots = np.interp(levels, positions, values)
            slopes = 1 / np.maximum(np.diff(knots), 1e-12 * (high - low))
            parameters.append(np.c_[slopes, -knots[:-1] * slopes].ravel())
        return np.concatenate(parameters)

    def _each(self, variables: Sequence[Expr], count: int) -> list[Expr]:
        return [ramp for x in variables for ramp in self._ramps(x, count)]

    def _ramps(self, x: Expr, count: int) -> list[Expr]:
        first = self._first
        for other, size in self._grids:
            if other is x and size == count:
                break
            first += 2 * size
        else:
            self._grids.append((x, count))
            self.size += 2 * count
        lines = (
            multiply_add(x, parameter(k), parameter(k + 1))
            for k in range(first, first + 2 * count, 2)
        )
        return [clipped(line, 0, 1) for line in lines]


def clipped(x: Expr, low: Expr | float, high: Expr | float) -> Expr:
    """NaN gives `low`."""
    x = select(x > low, x, low)
    return select(x < high, x, high)


def _products(first: Sequence[Expr], second: Sequence[Expr]) -> list[Expr]:
    return [a * b for a in first for b in second]

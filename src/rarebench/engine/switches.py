"""How the mode of a switching diffusion moves in one step, on symbolic numbers."""

import functools
import itertools
import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from rarebench.engine.compiler.expression import (
    BOOL,
    Expr,
    call,
    cast,
    nodes_of,
    select,
    total,
    value_of,
)
from rarebench.engine.compiler.kernel import load
from rarebench.engine.compiler.modal import Modal, by_mode
from rarebench.models.switching import MOST_SWITCHES, SwitchingDiffusion

ZERO = cast(0)
TERMS = 4  # of exp(Q dt), where Q varies. The rest are far under the error of freezing Q.


class Switches:
    """`links` says which switches can ever happen, and `steady` has the rates that never vary,
    times dt. If none varies, `matrix` is exp(Q dt)."""

    def __init__(self, model: SwitchingDiffusion, example: tuple[Any, ...]) -> None:
        self.modes, self._dt = model._modes, model.dt
        self.start_law = model._start_law
        self.steps = round(model.horizon / model.dt) if model.horizon else None
        self.span = self.steps or 1000  # the steps of a path, for want of a horizon roughly
        self.rates = Modal(
            self.modes,
            "rates",
            model.rates,
            example,
            lambda shape: shape == (self.modes,),
            f"a tuple of length {self.modes} in every mode, with the rate to each",
        )
        rows = self._rows(tuple(map(load, range(1, model.dimension))), load(0))
        self.links = np.array([[rate is not ZERO for rate in row] for row in rows])
        known = np.array([[value_of(r) if r.op == "constant" else 0 for r in row] for row in rows])
        for mode, row in enumerate(known):
            model._check_rates(row, mode, f"rates(x, t, {mode})")
        self.steady, self.matrix = known * self._dt, None
        if all(rate.op == "constant" for row in rows for rate in row):
            self.matrix = _exponential(self.steady - np.diag(self.steady.sum(axis=1)))

    @property
    def taken(self) -> np.ndarray:
        """Roughly, the chance that a stay in a mode ends by each switch of constant rate."""
        return self.steady / (self.steady.sum(axis=1, keepdims=True) + 1 / self.span)

    @property
    def distances(self) -> np.ndarray:
        """The fewest switches from the likeliest start to each mode."""
        between = scipy.sparse.csgraph.shortest_path(self.links, unweighted=True)
        return between[self.start_law.argmax()]

    def log_hazard(self, state: tuple[Any, ...], t: Expr) -> Expr:
        """Rises with each rate that depends on x and leads further from the start."""
        x, distances, logs = {id(entry) for entry in state[:-1]}, self.distances, []
        for own, row in zip(distances, self._rows(state[:-1], t), strict=True):
            onward = (rate for rate, far in zip(row, distances, strict=True) if far > own)
            varying = (rate for rate in onward if x & set(map(id, nodes_of([rate]))))
            logs.append(total(call("log", select(rate > 0, rate, 1e-300)) for rate in varying))
        return by_mode(logs, state[-1])

    def chances(self, state: tuple[Any, ...], t: Expr) -> tuple[list[Expr], Expr]:
        """The chance of a switch to each other mode, and their sum."""
        mode = state[-1]
        if self.matrix is not None:
            away = self.matrix * (1 - np.eye(self.modes))
            return [by_mode(column, mode) for column in away.T], by_mode(
                away.cumsum(1)[:, -1], mode
            )
        law = self.moved([cast(mode == i) for i in range(self.modes)], state, t)
        chances = [select(mode == j, 0, chance) for j, chance in enumerate(law)]
        return chances, total(chances)

    def moved(self, law: Sequence[Expr], state: tuple[Any, ...], t: Expr) -> list[Expr]:
        """A law of the mode, a step later."""
        if self.matrix is not None:
            return times(law, self.matrix)
        generator = []
        for i, row in enumerate(self._rows(state[:-1], t)):
            sound = self._is_sound(row)
            row = [rate if rate is ZERO else select(sound, rate * self._dt, 0) for rate in row]
            generator.append([*row[:i], 0 - cast(_sum(row)), *row[i + 1 :]])
        result = list(law)
        for k in range(TERMS, 0, -1):
            result = [a + b * (1 / k) for a, b in zip(law, times(result, generator), strict=True)]
        return result

    def poison(self, state: tuple[Any, ...], t: Expr) -> Expr:
        """NaN where the rates of a path's own mode are faulty, and 0 elsewhere."""
        if self.matrix is not None:
            return ZERO
        rows = self._rows(state[:-1], t)
        return by_mode([select(self._is_sound(row), 0, math.nan) for row in rows], state[-1])

    def _rows(self, x: tuple[Any, ...], t: Expr) -> list[list[Expr]]:
        rows = (self.rates((*x, mode), t) for mode in range(self.modes))
        return [[*map(cast, row[:i]), ZERO, *map(cast, row[i + 1 :])] for i, row in enumerate(rows)]

    def _is_sound(self, row: list[Expr]) -> Expr:
        signs = (rate >= 0 for rate in row if rate.op != "constant")
        is_slow = cast(cast(_sum(row)) * self._dt <= MOST_SWITCHES, BOOL)
        return functools.reduce(operator.and_, signs, is_slow)


def picked(chances: Sequence[Expr], u: Expr) -> Expr:
    """The index of the chance in which u falls. It must be under their sum."""
    return cast(total(cast(u >= cut) for cut in itertools.accumulate(chances[:-1])))


def times(vector: Sequence[Expr], matrix: Any) -> list[Expr]:
    """The product, without the terms that are always zero."""
    columns = zip(*matrix, strict=True)
    terms = (
        [a * b for a, b in zip(vector, c, strict=True) if cast(b) is not ZERO] for c in columns
    )
    return [cast(total(column)) for column in terms]


def _sum(rates: Sequence[Expr]) -> Any:
    return total(rate for rate in rates if rate is not ZERO)


def _exponential(generator: np.ndarray) -> np.ndarray:
    """By the series, which keeps the digits of entries far under 1e-16, and its zeros exact."""
    result = identity = np.eye(len(generator))
    for k in range(30, 0, -1):
        result = identity + generator @ result / k
    return result

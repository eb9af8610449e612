"""The tilt that a user gives: `control` for the normals, and `tilt` for the uniforms."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rarebench.engine.compiler.expression import Expr, cast, select, total
from rarebench.engine.compiler.staging import Staged
from rarebench.engine.dynamics import Call, State
from rarebench.engine.particles import FATE, FAULTY, Particles
from rarebench.engine.streams import Stream
from rarebench.engine.tilting import Drawn, Tilted
from rarebench.models.kinds import Function, Model


class GivenTilt(Tilted):
    def __init__(self, model: Model, control: Function | None, tilt: Function | None) -> None:
        self._functions = control, tilt
        super().__init__(model)

    def prepare(self) -> None:
        control, tilt = self._functions
        self.control = self._staged(
            "control", control, self.normals, "normal", lambda rest: rest == (), "a shift"
        )
        self.tilt = self._staged(
            "tilt",
            tilt,
            self.uniforms,
            "uniform",
            lambda rest: rest == () or rest[1:] == (2,),
            "a rate, or equally many pairs (plain chance, tilted chance),",
        )

    def draw(self, x: State, t: Expr, stream: Stream) -> tuple[Drawn, Expr, Sequence[Any]]:
        drifts = self.control(x, t) if self.control else [0] * self.normals
        z, log_density = self.shifted([cast(v) * math.sqrt(self.tick) for v in drifts], stream)
        u = [] if self.tilt else [stream.uniform() for _ in range(self.uniforms)]
        for law in self.tilt(x, t) if self.tilt else ():
            if isinstance(law, list):
                value, log_part = self.reshaped(*_intervals(law), None, stream.uniform())
            else:
                value, log_part = self.reshaped([], [cast(1)], cast(law), stream.uniform())
            u.append(value)
            log_density += log_part
        return Drawn(z, u), log_density, [0, 0, *z, *u]

    def movers(self, x: State, t: float, rng: np.random.Generator) -> Iterator[Call]:
        here = self.model._unpacked(x, t)
        yield from ((staged, here) for staged in (self.control, self.tilt) if staged)
        yield from super().movers(x, t, rng)

    def refuse_faults(self, table: np.ndarray) -> None:
        faulty = np.flatnonzero(table[:, FATE] == FAULTY)
        if self.tilt and len(faulty):
            particles = Particles(table, self.tick, self.model.dimension)
            try:
                result = self.tilt.function(*self._arguments(particles, faulty[0]))
            except Exception:
                result = math.nan  # which the general explanation covers
            laws = np.array(result, float)
            if (laws < 0).any() or (laws.ndim and not _masses(laws).all()):
                raise ValueError(
                    f"tilt({self.place(particles, faulty[0])}) is {result}, but a rate must be "
                    "positive, and chances must not be negative or all zero"
                )
        super().refuse_faults(table)

    def _staged(
        self, name: str, function: Function | None, count: int, draw: str, fits: Any, entry: str
    ) -> Staged | None:
        if function is None:
            return None
        if not count:
            other = "tilt" if name == "control" else "control"
            raise ValueError(f"{name} is for {draw} draws, and this model has none; use {other}")
        return self.staged(
            name,
            function,
            lambda shape: shape[:1] == (count,) and fits(shape[1:]),
            f"a tuple of length {count}, with {entry} for each {draw} of a step",
        )


def _intervals(pairs: list[list[Any]]) -> tuple[list[Expr], list[Expr]]:
    """The edges and heights of a density, from its intervals' plain and tilted chances."""
    plain, tilted = ([cast(pair[k]) for pair in pairs] for k in (0, 1))
    # Their common factor is NaN if any chance is negative.
    sound = 1 + total(select(chance >= 0, 0, math.nan) for chance in plain + tilted)
    edges = [part / total(plain) for part in itertools.accumulate(plain[:-1])]
    heights = [sound * select(p > 0, q / p, 0) for p, q in zip(plain, tilted, strict=True)]
    return edges, heights


def _masses(laws: np.ndarray) -> np.ndarray:
    return laws if laws.ndim == 1 else laws.prod(axis=2).sum(axis=1)

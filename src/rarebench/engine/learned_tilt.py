"""A family of tilts, wide enough to come close to the law of the paths given the event.

Normals are shifted along the direction in which the score rises, and each by an amount of its own.
A uniform's density has a jump at each cut of the step, and is a power in between. Every amount is
a weighted sum of the features, and the weights are kernel parameters.
"""

import copy
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from rarebench.engine.compiler.elementary import multiply_add
from rarebench.engine.compiler.expression import (
    Expr,
    call,
    cast,
    is_finite,
    nodes_of,
    select,
    sqrt,
    substituted,
    total,
)
from rarebench.engine.compiler.gradient import gradient
from rarebench.engine.compiler.kernel import load, parameter
from rarebench.engine.compiler.staging import Staged
from rarebench.engine.dynamics import State
from rarebench.engine.features import Columns, Features, clipped
from rarebench.engine.noise import Noise, Use
from rarebench.engine.particles import CLOCK, PEAK
from rarebench.engine.pieces import pieces_of
from rarebench.engine.race import race_of
from rarebench.engine.stepping import state_of
from rarebench.engine.streams import Stream
from rarebench.engine.tilting import DRAWS, LOG_RATIO, PIECE, RARE_TURNS, WAITED, Drawn, Tilted
from rarebench.engine.turns import boosted, is_rare, patient_share, with_patience

MOST_WEIGHTS, MOST_FEATURES, MOST_PER_UNIFORM = 1200, 120, 300
LARGEST_JUMP, LARGEST_LOG_RATE = 50.0, 4.0
STAIR = 0.25  # each jump of a staircase, per unit of its amount


class Limits(NamedTuple):
    """The tilt ends at a step and at a log ratio, so that it cannot hold a path for ever or push it
    to where the model never goes. No normal is shifted by more than `shift`. Each interval between
    a uniform's cuts gets `boost` more of the chance, however narrow it is. A patient path takes
    each rare turn with `leisure` more than the model's own chance."""

    steps: float = math.inf
    log_ratio: float = -math.inf
    shift: float = 0.0
    boost: float = 0.0
    leisure: float = 0.0


FIRST_KNOT = 1 + len(Limits._fields)  # the first parameter is the engine's own


class LearnedTilt(Tilted):
    def prepare(self) -> None:
        self._read_score()
        draws = [self.tally(DRAWS + j) for j in range(self.normals + self.uniforms)]
        z, self._u = draws[: self.normals], draws[self.normals :]
        t = self.dynamics.time(load(CLOCK))

        def step(u: Sequence[Expr]) -> State:
            return self.dynamics.move(state_of(self.model), t, Drawn(z, u))

        noise = Noise(self.model, after := step(self._u), z, self._u)
        boundaries, self._race = noise.boundaries(), race_of(self, noise.clocks(), step, self._u)
        if self._race:
            noise = Noise(self.model, after := step(self._race.outline(self._u)), z, self._u)
        self.uses = [use for use in noise.uses if use.size]
        self.picks = any(use.picks for use in self.uses)
        self.has_powers = any(use.smooth for use in self.uses)
        self._direction = _uphill(self.guide(after, t + self.tick), z)
        self.slopes_of = Columns(_slopes(self))
        self.needed = noise.normals_needed

        sizes = [use.size for use in self.uses]
        most = min(
            MOST_WEIGHTS // max(self.normals + sum(sizes), 1),
            MOST_PER_UNIFORM // max(sizes, default=1),
            MOST_FEATURES,
        )
        self.features = features_of(self, after, boundaries if sizes else [], most)
        count = len(self.features.all)
        self.width_each = count if count <= most or self.normals < 20 else self.features.timing
        weights = (self.normals + sum(sizes)) * self.width_each + self.features.basic
        self.parameters = np.r_[Limits(), np.zeros(self.features.size + weights)]

        # What the fit needs to know of a recorded step, whose tallies are the draws as tilted.
        as_used = [
            (self._u[use.index], 1 - self._u[use.index]) for use in self.uses if use.mirrored
        ]
        self.normal_columns = Columns(substituted([*self._direction, *self.needed], as_used))
        self.uniform_columns = [
            Columns(substituted([*use.cuts, *use.grid, use.needed], as_used)) for use in self.uses
        ]

    def _read_score(self) -> None:
        # PEAK stands in for the time.
        x, t = state_of(self.model), load(PEAK)
        self._arguments_of_pieces, self._pieces = [*x, t], pieces_of(cast(self.score(x, t)))
        now = self.dynamics.time(load(CLOCK))
        self.pieces_of = Columns(substituted(self._pieces, [(t, now)]))
        if len(self._pieces) > 1:
            self.importance = self.guide  # type: ignore[assignment]

    def guide(self, x: State, t: Any) -> Expr:
        if len(self._pieces) == 1:
            return super().guide(x, t)
        value, *others = substituted(
            self._pieces, zip(self._arguments_of_pieces, [*x, t], strict=True)
        )
        for k, other in enumerate(others, 1):
            value = select(self.tally(PIECE) == k, other, value)
        return value

    def watchers(self, t: float) -> list[Staged]:
        """The guide is no function of the user's."""
        return [staged for staged in super().watchers(t) if isinstance(staged, Staged)]

    def climbing(self, piece: int) -> Self:
        process = copy.copy(self)
        process.piece = piece
        return process

    def boosted(self, boost: float) -> Self:
        """With no tilt but this boost."""
        parameters = np.zeros_like(self.parameters)
        parameters[: len(Limits._fields)] = Limits(steps=10 / boost, boost=boost)
        return self.tuned(parameters, self.start_law)

    def draw(self, x: State, t: Expr, stream: Stream) -> tuple[Drawn, Expr, Sequence[Any]]:
        steps, least_ratio, largest, boost, leisure = map(parameter, range(1, FIRST_KNOT))
        is_on = (load(CLOCK) < steps) & (self.tally(LOG_RATIO) > least_ratio)
        weights = map(parameter, itertools.count(FIRST_KNOT + self.features.size))

        def amount(count: int = self.width_each) -> Expr:
            value = cast(0)
            for feature in self.features.all[:count]:
                value = multiply_add(feature, next(weights), value)
            return select(is_on, value, 0)

        tallied = [stream.uniform() for _ in self._u]
        u, log_density, rare_turns, waited = list(tallied), cast(0), cast(0), cast(0)
        patient = patient_share(self.tally(WAITED), self.tally(RARE_TURNS))
        patient = select(is_on & (leisure > 0), patient, 0)
        for use in self.uses:
            *cuts, needed = substituted(
                [*use.cuts, *use.grid, use.needed], zip(self._u, u, strict=True)
            )
            jumps, rate = [amount() for _ in use.cuts], None
            jumps += [STAIR * amount()] * len(use.grid) if use.grid else []
            edges, heights = _steps(cuts, jumps, is_sorted=not use.cuts)
            if use.picks:
                heights, log_odds = with_patience(edges, heights, patient, leisure)
                waited += log_odds
            if use.cuts:
                heights = boosted(edges, heights, select(is_on, boost, 0))
            if use.smooth:
                log_rate = clipped(amount(), -LARGEST_LOG_RATE, LARGEST_LOG_RATE)
                rate = call("exp", select(needed, log_rate, 0))
            value, log_part = self.reshaped(edges, heights, rate, tallied[use.index])
            tallied[use.index], u[use.index] = value, _as_used(use, value)
            log_density += log_part
            rare_turns += is_rare(edges, value) if use.picks else 0

        known = substituted([*self._direction, *self.needed], zip(self._u, u, strict=True))
        along = amount(self.features.basic)
        shifts = [
            select(needed, clipped(multiply_add(along, part, amount()), -largest, largest), 0)
            for part, needed in zip(known[: self.normals], known[self.normals :], strict=True)
        ]
        z, log_part = self.shifted(shifts, stream)
        if self._race:
            lags = [stream.uniform() for _ in self._race.clocks]
            u = [clipped(value, 1e-300, 1 - 2**-53) for value in self._race.uniforms(u, lags)]
        waited = select(rare_turns > 0, 0 - self.tally(WAITED), waited)
        return Drawn(z, u), log_density + log_part, [rare_turns, waited, *z, *tallied]


def features_of(
    process: Tilted, after: Sequence[Expr], flags: Sequence[Expr], most: int
) -> Features:
    """`after` is the next state, which shows whether the time matters without a horizon."""
    x, clock = state_of(process.model), load(CLOCK)
    t = process.dynamics.time(clock)
    score = process.guide(x, t)
    graph = [*after, score, *([cast(process.stop(x, t))] if process.stop else [])]
    timed = process.steps or any(node is clock for node in nodes_of(graph))
    return Features(score, clock if timed else None, x, _slopes(process), flags, most, FIRST_KNOT)


def _slopes(process: Tilted) -> list[Expr]:
    """Those of the score's derivatives that vary."""
    x, t = state_of(process.model), process.dynamics.time(load(CLOCK))
    slopes = map(cast, gradient(process.guide(x, t), x).values())
    moving = {id(node): node for node in (*x, load(CLOCK))}
    return [slope for slope in slopes if any(id(node) in moving for node in nodes_of([slope]))]


def _uphill(score: Expr, z: Sequence[Expr]) -> list[Expr]:
    """The unit vector of the normals that raises the next score most. At a kink of the score, it
    is the mean of the two sides, so that neither is favoured."""
    slopes = gradient(score, z)
    both = []
    for side in (1e-9, -1e-9):
        nudges = [(normal, side * (j + 1)) for j, normal in enumerate(z)]
        parts = substituted([slopes.get(j, 0) for j in range(len(z))], nudges)
        scale = 0.5 / sqrt(total(part * part for part in parts))
        both.append([select(is_finite(part * scale), part * scale, 0) for part in parts])
    return [a + b for a, b in zip(*both, strict=True)]


def _steps(
    cuts: Sequence[Expr], jumps: Sequence[Expr], is_sorted: bool
) -> tuple[list[Expr], list[Expr]]:
    """The sorted edges and the heights of a density whose log falls by each jump at its cut."""
    edges, falls = list(cuts), [clipped(jump, -LARGEST_JUMP, LARGEST_JUMP) for jump in jumps]
    for i in _exchanges(0 if is_sorted else len(edges)):
        swap = edges[i] > edges[i + 1]
        for row in (edges, falls):
            a, b = row[i : i + 2]
            row[i : i + 2] = select(swap, b, a), select(swap, a, b)
    logs = list(itertools.accumulate(reversed(falls)))
    return edges, [*(call("exp", log) for log in reversed(logs)), cast(1)]


def _exchanges(count: int) -> Iterator[int]:
    """Insertion sort, as a fixed sequence of comparisons of neighbours."""
    return (i for last in range(count - 1) for i in range(last, -1, -1))


def _as_used(use: Use, value: Expr) -> Expr:
    return clipped(1 - value, 0, 1 - 2**-53) if use.mirrored else value

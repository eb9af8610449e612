"""Exponential clocks that race within a step, drawn by way of their winner.

Tilting each clock apart would put the losers' times in the weight, step after step. But the winner,
its time and the others' lags are independent, so one uniform can pick the winner and be tilted like
any other. The clocks' uniforms keep their law whatever the rates: a misread rate costs no bias.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rarebench.engine.compiler.expression import BOOL, Expr, call, cast, select, total
from rarebench.engine.compiler.kernel import load
from rarebench.engine.dynamics import State
from rarebench.engine.features import Columns
from rarebench.engine.particles import CLOCK, Particles
from rarebench.engine.tilting import DRAWS, Tilted

PROBES, PROBE_STEPS = 200, 20


class Clock(NamedTuple):
    """The time −log(u) / rate, or the same of 1 − u. A clock that is not running has rate 0."""

    uniform: int
    rate: Expr
    mirrored: bool


class Race(NamedTuple):
    clocks: list[Clock]
    is_timed: bool  # whether the winner's time matters

    def uniforms(self, draws: Sequence[Expr], lags: Sequence[Any]) -> list[Expr]:
        """The step's uniforms. The first clock's draw picks the winner, the second's gives its
        time, and `lags` are a further uniform for each clock."""
        pick, time = (draws[clock.uniform] for clock in self.clocks[:2])
        rates = [clock.rate for clock in self.clocks]
        whole = total(rates)
        shortest = -call("log", time) / whole
        cuts = [part / whole for part in itertools.accumulate(rates[:-1])]
        result, is_open = list(draws), whole > 0
        for clock, cut, lag in zip(self.clocks, [*cuts, None], lags, strict=True):
            wins = is_open if cut is None else is_open & (pick < cut)
            is_open &= ~wins
            lead = call("exp", -select(whole > 0, clock.rate * shortest, 0))
            u = lead * select(wins, 1, lag)
            result[clock.uniform] = 1 - u if clock.mirrored else u
        return result

    def outline(self, draws: Sequence[Expr], lag: float = 0.5) -> list[Expr]:
        """The same, with only the draws that matter left to vary."""
        draws = list(draws)
        if not self.is_timed:
            draws[self.clocks[1].uniform] = cast(0.5)
        return self.uniforms(draws, [lag] * len(self.clocks))


def race_of(
    process: Tilted, clocks: list[Clock], step: Callable[[list[Expr]], State], u: Sequence[Expr]
) -> Race | None:
    """The clocks' race, if a few paths show that the losers' times play no part in a step."""
    if len(clocks) < 2:
        return None
    timed, untimed = Race(clocks, True), Race(clocks, False)
    after, t = step(timed.outline(u, 0.999)), process.dynamics.time(load(CLOCK) + 1)
    has_ended = cast(process.score(after, t)) >= process.model.threshold
    has_ended |= cast(process.stop(after, t) if process.stop else False, BOOL)
    columns = Columns([*after, *step(timed.outline(u, 1e-6)), *step(untimed.outline(u)), has_ended])

    rng, model, is_timed = np.random.default_rng(0), process.model, False
    paths = Particles(np.zeros((PROBES, process.width)), process.tick, model.dimension)
    paths.state[:] = model._draw(PROBES, rng)
    for _ in range(min(process.steps or PROBE_STEPS, PROBE_STEPS)):
        normals = rng.standard_normal((len(paths), process.normals))
        paths.tallies[:, DRAWS:] = np.c_[normals, rng.random((len(paths), process.uniforms))]
        values = columns(paths)
        states, lagged, retimed = np.split(values[:, :-1], 3, axis=1)
        if not np.array_equal(states, lagged, equal_nan=True):
            return None
        is_timed |= not np.array_equal(states, retimed, equal_nan=True)
        paths.state[:], paths.clock[:] = states, paths.clock + 1
        if not len(paths := paths[np.flatnonzero(values[:, -1] == 0)]):
            break
    return Race(clocks, is_timed)

"""Continuous monitoring: how high the score went between the two ends of a step."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from rarebench.engine.compiler.bounds import radius
from rarebench.engine.compiler.expression import (
    Expr,
    cast,
    maximum,
    nodes_of,
    rarely,
    select,
    sqrt,
    substituted,
    total,
    value_of,
)
from rarebench.engine.compiler.gradient import gradient
from rarebench.engine.compiler.loops import variable
from rarebench.engine.streams import above_minus_log, minus_two_log

Sparse = dict[int, Any]  # a vector without its constant zeros


def highest_score(
    score: Callable[..., Any],
    before: tuple[tuple[Expr, ...], Expr],
    after: tuple[tuple[Expr, ...], Expr],
    spread: Sequence[Sparse],
    u: Expr,
    bar: Expr,
    wanted: Expr,
) -> Expr:
    """A draw of the step's highest score, or any score under `bar` if that is under it too.

    Linearised, the score is a Brownian bridge, whose maximum has a known law. The true score is
    taken at a point where the bridge has that maximum, so no curve or ceiling can inflate it.
    `spread` has the rows of σ √dt, u is uniform, and `wanted` marks the lanes that matter.
    """
    start, end = (*before[0], before[1]), (*after[0], after[1])  # time is the last coordinate
    a, b = cast(score(*before)), cast(score(*after))
    slopes, spread = gradient(a, start), [*spread, {}]
    columns = sorted({j for i in slopes for j in spread[i]})
    push = {j: total(slopes[i] * spread[i][j] for i in slopes if j in spread[i]) for j in columns}
    if not slopes and a.op != "constant":
        warnings.warn(
            "the score moves only by jumps, so crossings between steps cannot be found, and "
            'monitor="continuous" acts as "discrete". Use a smooth score, such as a distance',
            RuntimeWarning,
            stacklevel=1,
        )
    if not push:
        return b
    variance = total(p * p for p in push.values())
    change = total(slope * (end[i] - start[i]) for i, slope in slopes.items())
    width = sqrt(change * change + variance * minus_two_log(u))
    rise = (change + width) / 2

    # The summit lies off the chord, by a push of the noise, at the typical time of such a maximum.
    when = rise / width
    reach = (rise - when * change) / variance
    summit = [
        x + when * (y - x) + reach * total(row[j] * push[j] for j in row if j in push)
        for x, y, row in zip(start, end, spread, strict=True)
    ]
    top = cast(score(tuple(summit[:-1]), summit[-1]))

    if all(cast(slope).op == "constant" for slope in slopes.values()):
        # top ≥ bar means that (bar − a) (bar − b) ≤ ½ variance · ln(1/u).
        may_cross = (bar - a) * (bar - b) <= above_minus_log(u, cast(variance / 2))
        return rarely(wanted & may_cross, _higher(top, b), b)

    # A score that falls well short has passed a ridge, which is here if its two sides are alike.
    part = (1 + maximum((top - a) / rise, -1)) / 2
    ridge = [x + part * (s - x) for x, s in zip(start, summit, strict=True)]
    on_ridge = cast(score(tuple(ridge[:-1]), ridge[-1]))
    highest = _higher(rarely(wanted & (top - a < 0.9 * rise), _higher(on_ridge, top), top), b)
    gain = _most_gain(score, start, end, spread, u)
    return highest if gain is None else rarely(wanted & ~(b + gain < bar), highest, b)


def _most_gain(
    score: Callable[..., Any],
    start: Sequence[Expr],
    end: Sequence[Expr],
    spread: Sequence[Sparse],
    u: Expr,
) -> Expr | None:
    """A cheap bound on how far the summit and the ridge can score above the step's end.

    With E = ln(1/u), they are off the chord by at most |σ| √(dt E / 2) ≤ |σ| √dt (E + 1) / √8.
    """
    push = above_minus_log(u, cast(8**-0.5)) + 8**-0.5
    reaches = [
        abs(y - x) + _length(row) * push if row else abs(y - x)
        for x, y, row in zip(start, end, spread, strict=True)
    ]
    point, radii = ([variable(f"{name} {i}") for i in range(len(end))] for name in ("at", "by"))
    there = cast(score(tuple(point[:-1]), point[-1]))
    if len(nodes_of([there])) > 30 + 5 * len(point):
        return None  # through many operations, the bound grows too loose to pay
    bound = radius(there, dict(zip(map(id, point), radii, strict=True)))
    if bound is None:
        return None
    return substituted([bound], zip([*point, *radii], [*end, *reaches], strict=True))[0]


def _length(row: Sparse) -> Any:
    """Or a bound on it."""
    entries = list(map(cast, row.values()))
    if all(entry.op == "constant" for entry in entries):
        return math.hypot(*map(value_of, entries))
    return total(map(abs, entries))


def _higher(candidate: Expr, known: Expr) -> Expr:
    """A NaN, from a point off the path where the score has no value or no slope, loses."""
    return select(candidate > known, candidate, known)

"""Continuous monitoring: how high the score went between the two ends of a step."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

from rarebench.engine.compiler.expression import Expr, cast, maximum, rarely, select, sqrt, total
from rarebench.engine.compiler.gradient import gradient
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
    return _higher(rarely(wanted & (top - a < 0.9 * rise), _higher(on_ridge, top), top), b)


def _higher(candidate: Expr, known: Expr) -> Expr:
    """A NaN, from a point off the path where the score has no value or no slope, loses."""
    return select(candidate > known, candidate, known)

"""Continuous monitoring: how high the score went between the two ends of a step."""

import math
from collections.abc import Sequence
from typing import Any

from rarebench.engine.compiler.expression import Expr, call, minimum, rarely, select, sqrt, total
from rarebench.engine.compiler.gradient import gradient
from rarebench.engine.compiler.staging import Staged

Sparse = dict[int, Any]  # a vector without its constant zeros


def highest_score(
    score: Staged,
    before: tuple[tuple[Expr, ...], Expr],
    after: tuple[tuple[Expr, ...], Expr],
    spread: Sequence[Sparse],
    u: Expr,
    bar: Expr,
    wanted: Expr,
) -> Expr:
    """A draw of the step's maximum where that reaches `bar`, and otherwise any score below it.

    Linearised, the score is a Brownian bridge from a to b, whose maximum has a known law.
    `spread` has the rows of σ √dt, u is uniform, and `wanted` marks the lanes that matter.
    """
    a, b = score(*before), score(*after)
    slopes = gradient(a, before[0])
    columns = sorted({j for i in slopes for j in spread[i]})
    push = {j: total(slopes[i] * spread[i][j] for i in slopes if j in spread[i]) for j in columns}
    if not push:
        return b
    variance = total(p * p for p in push.values())
    top = (a + b + sqrt((b - a) ** 2 - 2 * variance * call("log", u))) / 2

    # The linearised score ignores ceilings and corners, so the true one at the summit caps it.
    reach = (top - b) / variance
    summit = tuple(
        y + reach * total(row[j] * push[j] for j in row if j in push)
        for y, row in zip(after[0], spread, strict=True)
    )
    top = minimum(top, score(summit, after[1]))

    # top ≥ bar means gap ≤ variance · ln(1/u), and ln(1/u) ≤ 2 / (e √u) needs no logarithm.
    gap = 2 * (bar - a) * (bar - b)
    may_cross = gap * abs(gap) * u <= (2 / math.e * variance) ** 2
    return rarely(wanted & may_cross, select(top > b, top, b), b)

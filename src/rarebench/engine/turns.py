"""Keeps a learned tilt from losing the turns that a step picks by a uniform, or their timing.

The uniform's density has a height in each interval between its edges, up to a constant.
"""

import itertools
from collections.abc import Sequence

from rarebench.engine.compiler.expression import Expr, call, cast, select, total
from rarebench.engine.features import clipped

NARROWEST = 1e-14  # an interval under this is a matter of rounding
RARE = 2e-3  # the chance of a rare turn, such as a failure, is under this
PATIENT_ODDS = 0.1  # in the wait for a first rare turn


def is_rare(edges: Sequence[Expr], u: Expr) -> Expr:
    bounds = itertools.pairwise([cast(0), *edges, cast(1)])
    return total(cast((low <= u) & (u < high) & (high - low < RARE)) for low, high in bounds)


def boosted(edges: Sequence[Expr], heights: Sequence[Expr], boost: Expr) -> list[Expr]:
    """Each interval gets `boost` more of the chance."""
    widths = _widths(edges)
    extra = boost * total(h * width for h, width in zip(heights, widths, strict=True))
    return [h + _spread(extra, width) for h, width in zip(heights, widths, strict=True)]


def patient_share(waited: Expr, turns: Expr) -> Expr:
    """The chance that a path is patient, given its wait so far. Each further wait starts at lower
    odds, so that an event of many turns loses little."""
    odds = PATIENT_ODDS * call("exp", clipped(waited, -50, 50))
    return odds / (odds + 1 + turns)


def with_patience(
    edges: Sequence[Expr], heights: Sequence[Expr], patient: Expr, leisure: Expr
) -> tuple[list[Expr], Expr]:
    """Mixes the tilt with one that takes rare turns at leisure. Gives the heights, and the log of
    the odds that a step without such a turn adds to the latter.

    A fitted tilt has every path turn by the latest time that its pilot saw. Alone, it would keep
    the next round from seeing any later turn, and so lose that part of the event for good.
    """
    widths = _widths(edges)
    parts = [(h, w, 1 + _spread(leisure, w)) for h, w in zip(heights, widths, strict=True)]
    whole = total(h * width for h, width, _ in parts)
    common = total(select(width < RARE, 0, h * width) for h, width, _ in parts)
    waits = 1 - total(select(width < RARE, calm * width, 0) for _, width, calm in parts)
    eager, scale = (1 - patient) / whole, waits / (common + 1e-300)
    mixed = [eager * h + patient * select(w < RARE, calm, scale * h) for h, w, calm in parts]
    return mixed, select(patient > 0, call("log", clipped(scale * whole, 1e-20, 1e20)), 0)


def _widths(edges: Sequence[Expr]) -> list[Expr]:
    return [high - low for low, high in itertools.pairwise([cast(0), *edges, cast(1)])]


def _spread(chance: Expr, width: Expr) -> Expr:
    return select(width > NARROWEST, chance / width, 0)

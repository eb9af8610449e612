"""The splitting factors of a tree, and its other settings."""

from typing import Any, NamedTuple

import numpy as np

from rarebench import checks
from rarebench.methods.survey import Survey


class Rules(NamedTuple):
    """What a user may set. `slack` is how many levels a trial may fall before its rank does."""

    factor: Any
    slack: float
    max_growth: float


def checked_rules(factor: Any, slack: float, max_growth: Any, inner_levels: int | None) -> Rules:
    """`inner_levels` is the number of levels before the event, if it is known."""
    if np.ndim(factor):
        if inner_levels is None:
            raise ValueError("a list of factors needs given levels; with a pilot, give one factor")
        if len(factor) != inner_levels:
            raise ValueError(
                f"factor must have an entry for each of the {inner_levels} levels before the "
                f"threshold, but it has {len(factor)}"
            )
    for value in [] if factor is None else factor if np.ndim(factor) else [factor]:
        if checks.number("factor", value) < 1:
            raise ValueError(f"factor must be at least 1, not {value}")
    if checks.number("max_growth", max_growth) <= 1:
        raise ValueError(f"max_growth must be more than 1, not {max_growth}")
    return Rules(factor, slack, max_growth)


def log_products(factor: Any, seen: Survey) -> np.ndarray:
    """log C_k from k = 0. Left to itself, a factor makes up for the trials that its level loses."""
    if factor is None:
        return np.append(0, -seen.log_probabilities[:-1])
    return np.append(0, np.log(np.broadcast_to(factor, len(seen.log_probabilities) - 1)).cumsum())

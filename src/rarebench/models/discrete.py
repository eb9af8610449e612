"""Maps a standard normal to a discrete law, whose own inverse SciPy loses beyond 8 sigma."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from rarebench.models.tails import FARTHEST, quietly

REACHES = 2.0 ** np.arange(10, 20)  # of the table, on each side of the median


def discrete_map(law: Any) -> Callable[[np.ndarray], np.ndarray]:
    """By a table of the z at which each value gives way to the next, summed from both ends."""
    with quietly():
        if hasattr(law.dist, "xk"):
            values, log_masses = law.dist.xk.astype(float), np.log(law.dist.pk)
            below = above = -math.inf
        else:
            (first, below), (last, above) = _table_end(law, -1), _table_end(law, 1)
            values = np.arange(first, last + 1)
            log_masses = law.logpmf(values)
    log_below = np.logaddexp.accumulate(np.r_[below, log_masses])
    log_above = np.logaddexp.accumulate(np.r_[above, log_masses[::-1]])[::-1]
    depths = special.ndtri_exp(np.minimum(log_below, log_above))
    edges = np.where(log_below < log_above, depths, -depths)

    def standard(z: np.ndarray) -> np.ndarray:
        x = values[np.searchsorted(edges[1:-1], z)]
        for side, end in (-1, 0), (1, -1):
            if (outside := side * z > side * edges[end]).any():
                x[outside] = _search(law, side, values[end], special.ndtr(-side * z[outside]))
        return x

    return standard


def _table_end(law: Any, side: int) -> tuple[float, float]:
    """The last value worth tabulating on one side, and the log of the probability beyond it."""
    median, bound = float(law.ppf(0.5)), float(law.support()[side > 0])
    for end in median + side * REACHES:
        if side * (end - bound) >= 0:
            return bound, -math.inf
        if law.logpmf(end) < -(FARTHEST**2) / 2 and _beyond(law, side, end) < 1e-12:
            return end, -math.inf
    return end, float(np.log(max(_beyond(law, side, end), 0)))


def _beyond(law: Any, side: int, k: Any) -> Any:
    if side > 0 and type(law.dist) is type(stats.zipf):  # SciPy would add up k terms
        return special.zeta(*law.args, k + 1) / special.zeta(*law.args)
    return law.sf(k) if side > 0 else law.cdf(k - 1)


def _search(law: Any, side: int, start: float, q: np.ndarray) -> np.ndarray:
    """The nearest values past `start` that have at most q beyond them, by bisection."""
    near, far = np.zeros_like(q), np.ones_like(q)
    with quietly():
        while (short := (_beyond(law, side, start + side * far) > q) & (far < 1e300)).any():
            near[short], far[short] = far[short], 2 * far[short]
        while (far - near > np.maximum(1, far * 1e-15)).any():
            middle = np.ceil((near + far) / 2)
            short = _beyond(law, side, start + side * middle) > q
            near, far = np.where(short, middle, near), np.where(short, far, middle)
    return start + side * far

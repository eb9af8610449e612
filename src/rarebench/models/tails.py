"""The far tails of a continuous law, where many of SciPy's inverses round 1 − q to 1."""

import math
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

FAR = 5.0  # in sigmas; nearer than this, rounding 1 − q costs under 1e-9 of q
FARTHEST = 37.5  # Φ(−z) underflows beyond
_one_at_a_time = threading.RLock()
PROBES = np.array([5.5, 7, 8.5, 10, 13, 18, 26, 37])


@contextmanager
def quietly() -> Iterator[None]:
    """SciPy warns of the very overflows that are being looked for. The filter is not per thread."""
    with _one_at_a_time, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


class Tail:
    """The x that has Φ(−depth) of the law beyond it, on the lower (−1) or upper (1) side."""

    def __init__(self, law: Any, side: int) -> None:
        self._law, self._side = law, side
        self._inverse, self._beyond = (law.isf, law.sf) if side > 0 else (law.ppf, law.cdf)

    def near(self, depth: Any) -> np.ndarray:
        return self._inverse(special.ndtr(-depth))

    @cached_property
    def far(self) -> Callable[[np.ndarray], np.ndarray]:
        with quietly():
            return self.near if self._inverse_holds() else self._from_density()

    def _inverse_holds(self) -> bool:
        try:
            for depth in PROBES:
                x, q = self.near(depth), special.ndtr(-depth)
                slack = 4 * self._side * np.spacing(abs(x))  # at a bound, x has few digits left
                least, most = self._beyond(x + slack), self._beyond(x - slack)
                if not least * (1 - 1e-6) <= q <= most * (1 + 1e-6):
                    return False
        except (ArithmeticError, ValueError, RuntimeError):
            return False
        return True

    def _from_density(self) -> Callable[[np.ndarray], np.ndarray]:
        """Integrates the density inward, on a grid t that is logarithmic in the distance."""
        from scipy.interpolate import CubicSpline

        start, bound = float(self.near(FAR - 1)), float(self._law.support()[self._side > 0])
        is_bounded = math.isfinite(bound)
        width = bound - start if is_bounded else start - float(self.near(FAR - 2))

        def position(t: np.ndarray) -> np.ndarray:
            return bound - width * np.exp(-t) if is_bounded else start + width * np.expm1(t)

        t = 2 * np.expm1(np.linspace(0, math.log(350), 3000))
        nodes, weights = special.roots_legendre(5)
        half = np.diff(t)[:, None] / 2
        inner = t[:-1, None] + half * (1 + nodes)
        log_density = self._law.logpdf(position(inner)) + (-inner if is_bounded else inner)
        log_cells = special.logsumexp(log_density, b=half * weights * abs(width), axis=1)
        usable = np.isfinite(log_cells) & (position(t[1:]) != bound)
        log_cells = log_cells[np.logical_and.accumulate(usable)]
        depths = -special.ndtri_exp(np.logaddexp.accumulate(log_cells[::-1])[::-1])
        rising = np.logical_and.accumulate(np.diff(depths, prepend=0) > 0) & (depths < 40)
        # A density that does not give the tail its known mass is no better than the inverse.
        if rising.sum() < 4 or not abs(depths[0] - (FAR - 1)) < 1e-3:
            return self.near
        depths = depths[rising]
        spline = CubicSpline(depths, t[: len(depths)])
        return lambda depth: position(spline(np.minimum(depth, depths[-1])))

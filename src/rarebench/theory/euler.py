"""An Euler chain with one coordinate and constant noise, as a finite chain on quadrature nodes."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.special import log_ndtr, roots_legendre

from rarebench.theory.climbing import Climb

PANEL, NODES = 4.0, 10  # a Gauss–Legendre panel's width, in a step's sigmas, and its nodes
SPREAD = 7.0  # a step strays this many sigmas from where the event leads it
KNOTS = 32  # levels whose chances are computed, so that those of others can be interpolated
MOST_NODES = 20_000

_rule = cache(roots_legendre)


@dataclass(frozen=True, kw_only=True)
class EulerClimb(Climb):
    """X ← X + drift(X, t) dt + sigma √dt Z. Paths that fall to the floor are lost."""

    drift: Callable[[np.ndarray, float], np.ndarray]
    sigma: float
    dt: float
    start: float
    threshold: float
    floor: float
    push: float  # bounds the drift that the noise supplies on the likeliest way to the threshold

    @abstractmethod
    def log_chances(self, levels: np.ndarray) -> np.ndarray:
        """Of reaching each of these levels above the start, which end at the threshold."""

    def reach(self) -> tuple[np.ndarray, np.ndarray]:
        from scipy.interpolate import CubicSpline

        # The chance jumps just above the start, and changes fastest there.
        def graded(count: int) -> np.ndarray:
            shares = np.maximum(np.linspace(0, 1, count) ** 1.5, 1e-9)
            lowest = np.nextafter(self.start, math.inf)
            levels = np.maximum(self.start + (self.threshold - self.start) * shares[:-1], lowest)
            return np.unique([*levels, self.threshold])

        knots, levels = graded(KNOTS), graded(200_000)
        known = self.log_chances(knots)
        log_chances = CubicSpline(knots, known)(levels) if len(knots) > 1 else known
        return levels, np.minimum.accumulate(np.clip(log_chances, known[-1], 0))

    @property
    def sd(self) -> float:
        return self.sigma * math.sqrt(self.dt)

    @property
    def stride(self) -> float:
        """The longest step that matters. Weighting by u² doubles the push."""
        return SPREAD * self.sd + 2 * self.push * self.dt

    def nodes(self, edges: Iterable[float]) -> tuple[np.ndarray, np.ndarray]:
        """A quadrature from the floor to the last edge, with no panel across any of them."""
        panel = PANEL * self.sd
        spans = list(pairwise([self.floor, *edges]))
        self.require((spans[-1][1] - self.floor) / panel * NODES + 3 * len(spans), MOST_NODES)
        pieces = [np.linspace(a, b, math.ceil((b - a) / panel) + 1) for a, b in spans]
        # A density is cut off steeply where its mean lies far outside the grid.
        if self.push * self.dt > panel:
            top = spans[-1][1]
            cuts = min(panel, top - self.floor) * 0.5 ** np.arange(1, 8)
            pieces += [self.floor + cuts, top - cuts]
        steepness = max(1, self.push * self.dt / panel)
        points, weights = [], []
        for low, high in pairwise(np.unique(np.concatenate(pieces))):
            width = high - low
            x, w = _rule(round(2 + (NODES - 2) * min(steepness * width / panel, 1) ** 0.8))
            points.append(low + width * (x + 1) / 2)
            weights.append(w * width / 2)
        return np.concatenate(points), np.concatenate(weights)

    def means(self, x: np.ndarray, step: int) -> np.ndarray:
        """Those of the next state, from each node and then from the start."""
        x = np.append(x, self.start)
        return x + self.drift(x, step * self.dt) * self.dt

    def log_density(self, gaps: np.ndarray) -> np.ndarray:
        return -0.5 * (gaps / self.sd) ** 2 - math.log(self.sd * math.sqrt(2 * math.pi))

    def log_hit(self, means: np.ndarray) -> np.ndarray:
        return log_ndtr((means - self.threshold) / self.sd)

    def require(self, work: float, most: float) -> None:
        if work > most:
            raise ValueError(
                f"the Euler chain with dt = {self.dt} is too large to solve at these levels"
            )

"""Two aircraft abreast: the chance that their relative position enters a disc.

Along the routes that position is a Brownian motion from 0, and across them an Ornstein–Uhlenbeck
process about the spacing, whose noise depends on a Markov mode.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag, expm
from scipy.special import roots_legendre

from rarebench.models.airspace import Errors

DENSITY = 1.1  # nodes for each standard deviation of a step
TAIL = 5.5  # paths that stray this many standard deviations more than they must are dropped
TINY = 1e-100  # smaller terms are dropped, since subnormal products are slow
LEAST = 1e-80  # a chance that has lost nothing by that
MOST_NODES, MOST_WORK = 3000, 2e11
CHAINS, REFINEMENT, TOLERANCE = 6, 1.4, 1e-3  # of the extrapolation to continuous time


@dataclass(frozen=True, kw_only=True)
class Abreast:
    spacing: float
    separation: float
    errors: Errors
    horizon: float
    spreads: tuple[float, ...]  # by mode, the long-run standard deviation across the routes
    generator: tuple[tuple[float, ...], ...] = ((0.0,),)  # of the mode, which starts at 0

    def spread(self, mode: int, time: float) -> float:
        return self.spreads[mode] * math.sqrt(self.errors.renewed(time))

    def drift_apart(self, time: float) -> float:
        """The standard deviation along the routes."""
        return self.errors.along_track * math.sqrt(2 * time)


@lru_cache(maxsize=256)
def log_continuous(pair: Abreast) -> float:
    """ln P is smooth in √dt, so ever finer chains are extrapolated until they agree on a limit."""
    steps = [max(8, math.ceil(2 * pair.horizon / pair.errors.correlation_time))]
    while True:
        steps.append(round(REFINEMENT * steps[-1]))
        if len(steps) > CHAINS:
            coarse, fine = (_limit(pair, s) for s in (steps[-CHAINS - 1 : -1], steps[-CHAINS:]))
            if abs(fine - coarse) < TOLERANCE:
                return min(fine, 0.0)


def _limit(pair: Abreast, steps: list[int]) -> float:
    logs = [log_discrete(pair, count) for count in steps]
    return float(np.polynomial.Polynomial.fit(np.power(steps, -0.5), logs, len(steps) - 1)(0))


@lru_cache(maxsize=256)
def log_discrete(pair: Abreast, steps: int) -> float:
    """With u the chance of a conflict at a later step, a step back is u ← K u + K_disc (1 − u).

    u is smooth, even across the disc's edge, so a uniform grid integrates it over the plane, and
    Gauss–Legendre nodes over the disc. No term is negative, so small chances keep their digits.
    """
    dt, radius, modes = pair.horizon / steps, pair.separation, range(len(pair.spreads))
    sd_along, sd_across = pair.drift_apart(dt), [pair.spread(m, dt) for m in modes]
    h_along, h_across = sd_along / DENSITY, min(sd_across) / DENSITY
    reach = TAIL * max(pair.spread(m, pair.horizon) for m in modes)
    floor, ceiling = pair.spacing - math.hypot(pair.spacing - radius, reach), pair.spacing + reach
    stray = TAIL * pair.drift_apart(pair.horizon)
    width = min(stray, (radius + stray) / 2 + 2 * sd_along)  # past the disc, a path must return too
    _require(max(width / h_along, (ceiling - floor) / h_across), MOST_NODES)

    # By symmetry, only the half on which the second aircraft is ahead is kept.
    grid = np.arange(h_along / 2, width, h_along), np.arange(floor, ceiling, h_across)
    *nodes, weights = _half_disc(radius, width, floor, min(h_along, h_across), h_across)
    along, across = map(np.concatenate, zip(grid, nodes, ([0.0], [pair.spacing]), strict=True))
    _require(len(along) * len(across) * (len(along) + len(across)) * len(modes) * steps, MOST_WORK)
    cells = np.full([len(axis) for axis in grid], h_along * h_across)
    plane, disc = block_diag(cells, 0 * weights, 0), block_diag(0 * cells, weights, 0)

    lengthwise = sum(_normal(along[:, None] + side * along, sd_along) for side in (-1, 1))
    means = pair.spacing + pair.errors.kept(dt) * (across - pair.spacing)
    sideways = np.array([_normal(across[:, None] - means, sd) for sd in sd_across])
    switches, kept = expm(np.array(pair.generator) * dt), plane - disc
    u = np.zeros((len(modes), *plane.shape))
    for _ in range(steps):
        u = lengthwise @ (disc + kept * np.tensordot(switches, u, 1)) @ sideways
        u[u < TINY] = 0
    if u[0, -1, -1] < LEAST:
        raise ValueError(f"the chance of a conflict is under {LEAST}, too small for the quadrature")
    return min(math.log(u[0, -1, -1]), 0.0)


def _half_disc(
    radius: float, width: float, floor: float, arc: float, longest: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Chords at equal angles, nodes that they share, and the weight of each node on each chord."""
    angle = math.pi / 2 / math.ceil(8 + math.pi / 2 * radius / arc)
    last = math.asin(min(width / radius, 1))
    _require(max(last / angle, radius / longest), MOST_NODES)
    angles = np.arange(angle / 2, last, angle)
    ends = radius * np.cos(angles)
    middle = np.linspace(-ends[-1], ends[-1], 1 + math.ceil(2 * ends[-1] / longest))
    edges = np.unique(np.concatenate([-ends, middle, ends]).clip(min=floor))
    x, w = roots_legendre(3)
    halves = np.diff(edges)[:, None] / 2
    nodes, weights = (edges[:-1, None] + halves * (x + 1)).ravel(), (halves * w).ravel()
    return (
        radius * np.sin(angles),
        nodes,
        np.outer(angle * ends, weights) * (abs(nodes) < ends[:, None]),
    )


def _normal(gaps: np.ndarray, sd: float) -> np.ndarray:
    density = np.exp(-0.5 * (gaps / sd) ** 2) / (sd * math.sqrt(2 * math.pi))
    return np.where(density < TINY, 0, density)


def _require(amount: float, most: float) -> None:
    if amount > most:
        raise ValueError("the aircraft's quadrature is too large to solve with these parameters")

"""Selection that keeps particles in the tails, with weights that undo it.

Each aim is a law over the particles, and they are drawn from a mixture of the aims. Any mixture
leaves the weighted cloud unbiased, and an aim that is of no use only wastes its share.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from rarebench.engine.particles import Particles
from rarebench.engine.run import Run
from rarebench.engine.weights import shares
from rarebench.filtering.cloud import Cloud
from rarebench.filtering.forecast import Forecast
from rarebench.filtering.motion import Motion

Height = Callable[[Particles], np.ndarray]
SURPRISE = 1e-12  # the least part of a mode kept in view, in directions that lead to no event
WILD = 0.15  # about the fraction of the particles that get a wild draw between two selections
TAIL = 3  # the depth at which a tail begins
STRIDE = 1.0  # how far a particle in the tail should usually move in depth between two selections


class Aims(NamedTuple):
    """The shares of the particles."""

    bulk: float  # by weight alone
    risk: float = 0  # by weight times the guess at the risk
    margin: float = 0  # evenly over the depths of the forecast's upper tail
    score: float = 0  # likewise for the present score
    distance: float = 0  # likewise for the distance from the mean, in all directions
    fit: float = 0  # likewise for the likelihood of a measurement that is to come


class Ladder(NamedTuple):
    """A particle's depth is minus the log of the mass that is at least as high, in its mode."""

    chances: np.ndarray  # which spread the particles evenly over the depths
    depths: np.ndarray
    order: np.ndarray  # by mode, and then from the top


@dataclass
class Steering:
    """Moves a cloud on. `rarest` is the least mass kept in view on the way to the event."""

    motion: Motion
    forecast: Forecast
    importance: Height | None
    aims: Aims
    rarest: float
    gap: float = 1  # the steps between selections, which follows the pace of the model
    fit: Height | None = None
    _coasted: bool = False  # whether the cloud has had a whole gap since its depths were taken

    def leg(self, run: Run, cloud: Cloud, n: int, clock: int, end: int) -> tuple[Cloud, int]:
        """Selects n particles, and advances them towards step `end`. Also gives the new clock."""
        chances, ladder = self._chances(run, cloud, clock)
        if self._coasted:
            moves = abs(ladder.depths - cloud.depths)[cloud.depths > TAIL]
            stride = np.median(moves) if len(moves) else STRIDE
            self.gap *= np.clip(STRIDE / (stride + 1e-9), 0.5, 1.5)
        self.gap = max(1, min(self.gap, (self.motion.last - clock) / 4))
        until = min(clock + round(self.gap), end)
        self._coasted = until == clock + round(self.gap)
        cloud = replace(cloud, depths=ladder.depths).selected(chances, ladder.order, n, run.rng)
        return self.motion.advance(run, cloud, until, WILD / (until - clock)), until

    def _chances(self, run: Run, cloud: Cloud, clock: int) -> tuple[np.ndarray, Ladder]:
        """Each particle's chance to be drawn, and the ladder that leads to the event."""
        aims, motion, particles = self.aims, self.motion, cloud.particles
        weights = np.maximum(shares(cloud.log_weights), 1e-290)
        rarest = math.exp(min(math.log(self.rarest) - cloud.log_weights.max(), 0)) * weights.max()
        modes = motion.mode_of(particles)
        groups = [np.flatnonzero(modes == mode) for mode in np.flatnonzero(np.bincount(modes))]

        def evenly(heights: np.ndarray, part: float = 0) -> Ladder:
            return _ladder(heights, weights, groups, rarest, part)

        margins = None if self.importance else self.forecast.margins(run, particles, clock)
        height_of = self.importance or motion.process.score_of
        ladder = evenly(height_of(particles) if margins is None else margins)
        chances = aims.bulk * weights + aims.margin * ladder.chances
        if aims.risk:
            chances += aims.risk * _by_risk(margins, weights, groups, ladder.chances)
        if aims.score:
            chances += aims.score * evenly(motion.process.score_of(particles)).chances
        if aims.distance:
            distances = _distances(motion.coordinates(particles), weights)
            chances += aims.distance * evenly(distances, SURPRISE).chances
        if self.fit:
            chances += aims.fit * evenly(self.fit(particles)).chances
        return chances / chances.sum(), ladder


def _ladder(
    heights: np.ndarray, weights: np.ndarray, groups: list[np.ndarray], rarest: float, part: float
) -> Ladder:
    """It ends where the mass is down to `rarest` plus that `part` of the mode's."""
    masses, orders = np.empty(len(weights)), []
    for members in groups:
        order = members[np.argsort(-heights[members])]
        ranked = heights[order]
        last_of_tie = np.append(ranked[1:] != ranked[:-1], True)
        above = np.where(last_of_tie, np.cumsum(weights[order]), math.inf)
        masses[order] = np.minimum.accumulate(above[::-1])[::-1] + rarest + part * above[-1]
        orders.append(order)
    chances = weights / masses
    return Ladder(chances / chances.sum(), -np.log(masses), np.concatenate(orders))


def _by_risk(
    margins: np.ndarray | None, weights: np.ndarray, groups: list[np.ndarray], usual: np.ndarray
) -> np.ndarray:
    """The guess knows nothing of switches to come, so each mode keeps its usual share."""
    if margins is None:
        return usual
    chances, log_parts = np.empty(len(weights)), np.log(weights) + special.log_ndtr(margins)
    for members in groups:
        chances[members] = shares(log_parts[members]) * usual[members].sum()
    return chances


def _distances(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Mahalanobis's, squared. Coordinates that all particles share count for nothing."""
    centred = points - points[0]
    centred -= weights @ centred
    scaled = centred / (np.sqrt(weights @ np.square(centred)) + 1e-100)
    precision = np.linalg.pinv((scaled.T * weights) @ scaled, 1e-10, hermitian=True)
    return np.einsum("ij,ij->i", scaled @ precision, scaled)

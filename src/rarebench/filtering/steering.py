"""Selection that keeps particles in the tails, with weights that undo it.

Each aim is a law over the particles, and they are drawn from a mixture of the aims. Any mixture
leaves the weighted cloud unbiased, and an aim that is of no use only wastes its share.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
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
UNEVEN, EVEN = 0.5, 0.6  # select more often, or less, as the fraction that it keeps passes these


class Aims(NamedTuple):
    """The shares of the particles."""

    bulk: float  # by weight alone
    risk: float = 0  # by weight times the guess at the risk
    margin: float = 0  # evenly over the orders of magnitude of the forecast's upper tail
    score: float = 0  # likewise for the present score
    distance: float = 0  # likewise for the distance from the mean, in all directions
    fit: float = 0  # likewise for the likelihood of a measurement that is to come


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
    _coasted: bool = False  # whether the weights have had a whole gap to grow uneven

    def leg(self, run: Run, cloud: Cloud, n: int, clock: int, end: int) -> tuple[Cloud, int]:
        """Selects n particles, and advances them towards step `end`. Also gives the new clock."""
        chances, order = self._chances(run, cloud, clock)
        if self._coasted:
            kept = np.minimum(chances, 1 / len(cloud)).sum()
            self.gap *= 0.7 if kept < UNEVEN else 1.5 if kept > EVEN else 1
        self.gap = max(1, min(self.gap, (self.motion.last - clock) / 4))
        self._coasted = clock + round(self.gap) <= end
        until = min(clock + round(self.gap), end)
        cloud = cloud.selected(chances, order, n, run.rng)
        return self.motion.advance(run, cloud, until, WILD / (until - clock)), until

    def _chances(self, run: Run, cloud: Cloud, clock: int) -> tuple[np.ndarray, np.ndarray]:
        """Each particle's chance to be drawn, and an order in which alike ones are neighbours."""
        aims, particles = self.aims, cloud.particles
        weights = np.maximum(shares(cloud.log_weights), 1e-290)
        rarest = math.exp(min(math.log(self.rarest) - cloud.log_weights.max(), 0)) * weights.max()
        modes = self.motion.mode_of(particles)
        groups = [np.flatnonzero(modes == mode) for mode in np.flatnonzero(np.bincount(modes))]

        scores = self.motion.process.score_of(particles) if aims.score else None
        margins = None if self.importance else self.forecast.margins(run, particles, clock)
        if self.importance:
            heights = self.importance(particles)
        else:
            heights = self.motion.process.score_of(particles) if margins is None else margins
        towards_event, order = _ladder(heights, weights, groups, rarest)

        chances = aims.bulk * weights + aims.margin * towards_event
        if aims.risk:
            guess = (
                towards_event
                if margins is None
                else _by_risk(margins, weights, groups, towards_event)
            )
            chances += aims.risk * guess
        if scores is not None:
            chances += aims.score * _ladder(scores, weights, groups, rarest)[0]
        if aims.distance:
            distances = _distances(self.motion.coordinates(particles), weights)
            chances += aims.distance * _ladder(distances, weights, groups, rarest, SURPRISE)[0]
        if self.fit:
            chances += aims.fit * _ladder(self.fit(particles), weights, groups, rarest)[0]
        return chances / chances.sum(), order


def _ladder(
    heights: np.ndarray,
    weights: np.ndarray,
    groups: list[np.ndarray],
    rarest: float,
    part: float = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """In each mode, each factor of e in the mass that is at least as high gets the same share,
    down to `rarest` plus that `part` of the mode. Also gives the particles' order, from the top."""
    chances, orders = np.empty(len(weights)), []
    for members in groups:
        order = members[np.argsort(-heights[members])]
        ranked, own = heights[order], weights[order]
        last_of_tie = np.append(ranked[1:] != ranked[:-1], True)
        above = np.where(last_of_tie, np.cumsum(own), math.inf)
        above = np.minimum.accumulate(above[::-1])[::-1]
        chances[order] = own / (above + rarest + part * above[-1])
        orders.append(order)
    return chances / chances.sum(), np.concatenate(orders)


def _by_risk(
    margins: np.ndarray, weights: np.ndarray, groups: list[np.ndarray], efforts: np.ndarray
) -> np.ndarray:
    """The guess knows nothing of switches to come, so each mode keeps its share of `efforts`."""
    chances, log_parts = np.empty(len(weights)), np.log(weights) + special.log_ndtr(margins)
    for members in groups:
        chances[members] = shares(log_parts[members]) * efforts[members].sum()
    return chances


def _distances(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Mahalanobis's, squared. Coordinates that all particles share count for nothing."""
    centred = points - points[0]
    centred -= weights @ centred
    scaled = centred / (np.sqrt(weights @ np.square(centred)) + 1e-100)
    precision = np.linalg.pinv((scaled.T * weights) @ scaled, 1e-10, hermitian=True)
    return np.einsum("ij,ij->i", scaled @ precision, scaled)

"""Weighted particles on islands, which never exchange any, so that their spread shows the error."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rarebench.engine.particles import Particles
from rarebench.engine.resampling import systematic
from rarebench.engine.weights import log_sums_by

ISLANDS = 20


@dataclass(frozen=True)
class Cloud:
    particles: Particles
    log_weights: np.ndarray
    islands: np.ndarray
    depths: np.ndarray  # how far into a tail each particle was at the last selection

    @classmethod
    def of(cls, particles: Particles, log_weights: np.ndarray) -> Self:
        """Deals independent particles out, so that each island's weights add up to about 1."""
        n = len(particles)
        islands = (np.arange(n) % ISLANDS).astype(np.int8)
        return cls(particles, log_weights - math.log(n / ISLANDS), islands, np.zeros(n))

    def __len__(self) -> int:
        return len(self.log_weights)

    def __getitem__(self, indices: np.ndarray) -> Self:
        columns = self.log_weights, self.islands, self.depths
        return type(self)(self.particles[indices], *(column[indices] for column in columns))

    def where(self, kept: np.ndarray) -> Self:
        return self if kept.all() else self[np.flatnonzero(kept)]

    def times(self, log_factors: np.ndarray | float) -> Self:
        return replace(self, log_weights=self.log_weights + log_factors)

    def log_masses(self) -> np.ndarray:
        return log_sums_by(self.islands, self.log_weights, ISLANDS)

    def selected(
        self, chances: np.ndarray, order: np.ndarray, n: int, rng: np.random.Generator
    ) -> Self:
        """Each island draws its share of n children by `chances`, with weights that undo them.

        Alike particles are neighbours in `order`, so one is traded only for another of its kind.
        """
        order = order[np.argsort(self.islands[order], kind="stable")]
        counts, size = np.bincount(self.islands, minlength=ISLANDS), n // ISLANDS
        parents = np.concatenate(
            [
                members[systematic(chances[members], size, rng)]
                for members in np.split(order, np.cumsum(counts)[:-1])
                if len(members)
            ]
        )
        totals, children = np.bincount(self.islands, chances), self[parents]
        return children.times(np.log(totals[children.islands] / (size * chances[parents])))

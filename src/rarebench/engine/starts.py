"""A random start, tilted. Each law is a function of a normal, whose mean and spread can change."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from rarebench.models.start import Start, draw_start

FURTHEST = 37  # normals beyond this have tails that no float can hold


@dataclass(frozen=True, eq=False)
class TiltedStart:
    """A cloud of points is a single law: that of the points in their `order`."""

    start: Start
    mean: np.ndarray | None = None
    spread: np.ndarray | None = None
    order: np.ndarray | None = None

    def draw(
        self, n: int, rng: np.random.Generator, plain: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points, their log likelihood ratios, and their normals or places in the cloud."""
        is_cloud = isinstance(self.start, np.ndarray)
        laws = [j for j, entry in enumerate(() if is_cloud else self.start) if _has_tails(entry)]
        z, log_ratio = rng.standard_normal((n, 1 if is_cloud else len(laws))), np.zeros(n)
        if self.mean is not None and self.spread is not None:
            z[plain:] = self.mean + self.spread * z[plain:]
            own = (z - self.mean) / self.spread
            log_ratio = ((own * own - z * z) / 2 + np.log(self.spread)).sum(axis=1)
        if isinstance(self.start, np.ndarray):
            size = len(self.start)
            ranks = np.minimum(special.ndtr(z[:, 0]) * size, size - 1).astype(int)
            places = ranks if self.order is None else self.order[ranks]
            return self.start[places], log_ratio, places

        points = draw_start(self.start, n, rng)
        for j, normals in zip(laws, z.T, strict=True):
            law, high = self.start[j], normals > 0
            tails = special.ndtr(-np.minimum(abs(normals), FURTHEST))
            points[high, j], points[~high, j] = law.isf(tails[high]), law.ppf(tails[~high])
        return points, log_ratio, z

    def fitted(self, draws: np.ndarray, weights: np.ndarray) -> Self:
        """The cross-entropy fit to weighted draws. The weights add up to their effective number."""
        order, z, count = None, draws, weights.sum()
        if isinstance(cloud := self.start, np.ndarray):
            pull = weights @ cloud[draws] / count - cloud.mean(axis=0)
            direction = np.linalg.pinv(np.atleast_2d(np.cov(cloud.T, ddof=0))) @ pull
            order = np.argsort(cloud @ direction, kind="stable")
            z = special.ndtri((np.argsort(order)[draws, None] + 0.5) / len(cloud))
        mean = weights @ z / count
        variance = weights @ (z - mean) ** 2 / count
        # What chance could explain is left out, or many laws would add up to much noise.
        mean *= 1 - 2 / np.maximum(count * mean**2, 2)
        spread = np.sqrt(np.where(variance > 1 + 3 / count**0.5, variance, 1))
        return replace(self, mean=mean, spread=spread, order=order)


def even_modes(
    law: np.ndarray, n: int, rng: np.random.Generator, plain: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Start modes among which none that can happen is rare, and their log likelihood ratios."""
    even = (law + (law > 0) / np.count_nonzero(law)) / 2
    modes = np.r_[rng.choice(len(law), plain, p=law), rng.choice(len(law), n - plain, p=even)]
    return modes, np.log(law[modes] / even[modes])


def _has_tails(entry: Any) -> bool:
    return hasattr(entry, "ppf") and hasattr(entry, "isf")

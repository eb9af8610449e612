"""A random start, tilted. Each law is a function of a normal, whose mean and spread can change."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from rarebench.models.start import Start, draw_start

FURTHEST = 37  # normals beyond this have tails that no float can hold
WIDE = 3.0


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
        z = rng.standard_normal((n, 1 if is_cloud else len(_laws(self.start))))
        log_ratio = np.zeros(n)
        if self.mean is not None and self.spread is not None:
            z[plain:] = self.mean + self.spread * z[plain:]
            own = (z - self.mean) / self.spread
            log_ratio = ((own * own - z * z) / 2 + np.log(self.spread)).sum(axis=1)
        if isinstance(self.start, np.ndarray):
            size = len(self.start)
            ranks = np.minimum(special.ndtr(z[:, 0]) * size, size - 1).astype(int)
            places = ranks if self.order is None else self.order[ranks]
            return self.start[places], log_ratio, places

        return _at_normals(self.start, z, rng), log_ratio, z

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


def widened(start: Start, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Points that reach far into the tails, and their log likelihood ratios. Half are plain, a
    quarter have one law widened, and the rest have all."""
    if not (count := len(_laws(start))):
        return draw_start(start, n, rng), np.zeros(n)
    part, chosen = rng.integers(4, size=(n, 1)), rng.integers(count, size=(n, 1))
    is_wide = (part == 0) | (part == 1) & (chosen == np.arange(count))
    z = rng.standard_normal((n, count)) * np.where(is_wide, WIDE, 1)
    each = z * z * (1 - WIDE**-2) / 2 - np.log(WIDE)  # the log of a wide density over the plain one
    one = special.logsumexp(each, axis=1) - np.log(count)
    log_mixture = np.logaddexp(np.log(2), np.logaddexp(one, each.sum(axis=1))) - np.log(4)
    return _at_normals(start, z, rng), -log_mixture


def evened(law: np.ndarray) -> np.ndarray:
    return (law + (law > 0) / np.count_nonzero(law)) / 2


def even_modes(
    law: np.ndarray, n: int, rng: np.random.Generator, plain: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Start modes among which none that can happen is rare, and their log likelihood ratios."""
    even = evened(law)
    modes = np.r_[rng.choice(len(law), plain, p=law), rng.choice(len(law), n - plain, p=even)]
    return modes, np.log(law[modes] / even[modes])


def _laws(start: Any) -> list[int]:
    """The coordinates whose laws have tails to tilt."""
    entries = enumerate(() if isinstance(start, np.ndarray) else start)
    return [j for j, entry in entries if hasattr(entry, "ppf") and hasattr(entry, "isf")]


def _at_normals(start: Start, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    points = draw_start(start, len(z), rng)
    for j, normals in zip(_laws(start), z.T, strict=True):
        law, high = start[j], normals > 0
        tails = special.ndtr(-np.minimum(abs(normals), FURTHEST))
        points[high, j], points[~high, j] = law.isf(tails[high]), law.ppf(tails[~high])
    return points

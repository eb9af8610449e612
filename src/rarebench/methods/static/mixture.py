"""Gaussian mixtures in standard normal space, fitted by cross-entropy: weighted likelihood."""

import math
from typing import NamedTuple

import numpy as np

from rarebench.engine import blas
from rarebench.engine.normals import standard_normal
from rarebench.engine.weights import shares
from rarebench.methods.static.population import radii

SIZES = (1, 2, 3, 4, 6, 10, 16, 24, 40)
MOST_JUDGED = 2000  # points by which the number of clusters is chosen
FITTED, WIDENED, SCOUTING = 0.65, 0.25, 0.1


class Gaussian(NamedTuple):
    """With its own variance along each of a few orthonormal axes, and one for all the rest."""

    mean: np.ndarray
    axes: np.ndarray
    variances: np.ndarray
    rest: float

    @classmethod
    def round(cls, mean: np.ndarray, variance: float = 1.0) -> "Gaussian":
        return cls(mean, np.empty((0, len(mean))), np.empty(0), variance)

    def widened(self) -> "Gaussian":
        """No narrower than the inputs' law, which keeps the variance of the weights finite."""
        return self._replace(variances=np.maximum(self.variances, 1), rest=max(self.rest, 1))

    def shape(self, noise: np.ndarray) -> np.ndarray:
        stretch = np.sqrt(self.variances) - math.sqrt(self.rest)
        return (
            self.mean + math.sqrt(self.rest) * noise + (noise @ self.axes.T * stretch) @ self.axes
        )

    def log_density(self, z: np.ndarray) -> np.ndarray:
        """Less the constant that all normal densities share."""
        centred = z - self.mean
        along = np.square(centred @ self.axes.T) @ (1 / self.variances - 1 / self.rest)
        volume = np.log(self.variances / self.rest).sum() + len(self.mean) * math.log(self.rest)
        return -(radii(centred) / self.rest + along + volume) / 2


class Mixture(NamedTuple):
    parts: list[Gaussian]
    weights: np.ndarray
    has_scout: bool = False  # as its last part

    @blas.single_threaded()
    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        z = standard_normal(rng, (n, len(self.parts[0].mean)))
        owners = rng.choice(len(self.parts), n, p=self.weights)
        for k, part in enumerate(self.parts):
            z[owners == k] = part.shape(z[owners == k])
        return z

    @blas.single_threaded()
    def log_density(self, z: np.ndarray) -> np.ndarray:
        logs = np.array([part.log_density(z) for part in self.parts])
        top = logs.max(axis=0)
        return top + np.log(self.weights @ np.exp(logs - top))

    def log_weights(self, z: np.ndarray) -> np.ndarray:
        return -radii(z) / 2 - self.log_density(z)


def shifted(means: np.ndarray) -> Mixture:
    return Mixture([Gaussian.round(mean) for mean in means], np.full(len(means), 1 / len(means)))


def effective(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum())


@blas.single_threaded()
def fit(z: np.ndarray, log_weights: np.ndarray, patience: int, rng: np.random.Generator) -> Mixture:
    """With the number of clusters that, fitted to half the points, best explains the others.

    Larger numbers are tried until `patience` of them in a row have done no better.
    """
    weights = _tempered(log_weights, z.shape[1])
    judged = min(len(z), MOST_JUDGED)
    made, held = slice(judged // 2), slice(judged // 2, judged)
    best, best_merit = 0, -math.inf
    for i, size in enumerate(SIZES):
        if size * (4 + z.shape[1] / 2) > effective(weights[:judged]) or i > best + patience:
            break
        trial = _fit(z[made], weights[made], size, rng)
        merit = np.average(trial.log_density(z[held]), weights=weights[held])
        if merit > best_merit + 0.1:
            best, best_merit = i, merit
    return _fit(z, weights, SIZES[best], rng)


@blas.single_threaded()
def strays(mixture: Mixture, hits: np.ndarray, log_estimate: float) -> np.ndarray:
    """Weighty failures that only the scout explains, heaviest first: signs of a lost region."""
    if not mixture.has_scout:
        return hits[:0]
    log_density = mixture.log_density(hits)
    log_weights = -radii(hits) / 2 - log_density
    scouted = mixture.parts[-1].log_density(hits) + math.log(mixture.weights[-1]) - log_density
    rows = np.flatnonzero((scouted > math.log(0.999)) & (log_weights > log_estimate))
    return hits[rows[np.argsort(-log_weights[rows])]]


def with_outposts(mixture: Mixture, points: np.ndarray) -> Mixture:
    """With a part around each of the first few points, from which a lost region can be mapped."""
    outposts = shifted(points[:8])
    share = min(0.3, 0.08 * len(outposts.parts))
    weights = np.r_[share * outposts.weights, (1 - share) * mixture.weights]
    return Mixture(outposts.parts + mixture.parts, weights, has_scout=True)


def _tempered(log_weights: np.ndarray, dimension: int) -> np.ndarray:
    """Flattened until enough of the points count, so that a heavy few cannot collapse a fit."""
    enough = min(len(log_weights) / 3, 30 + 5 * dimension)
    while effective(weights := shares(log_weights)) < enough:
        log_weights = 0.8 * log_weights
    return np.maximum(weights, 1e-12)


def _fit(z: np.ndarray, weights: np.ndarray, size: int, rng: np.random.Generator) -> Mixture:
    owners = _clusters(z, weights, size, rng)
    groups = [owners == k for k in np.unique(owners)]
    parts = [_gaussian(z[group], weights[group] / weights[group].sum()) for group in groups]
    masses = np.array([weights[group].sum() for group in groups]) / weights.sum()
    masses = 0.8 * masses + 0.2 / len(groups)  # a minor region may be the major one further out
    # The scout goes as far out in every direction, where it may meet a region that was lost.
    reach = np.average(radii(z), weights=weights) / z.shape[1]
    scout = Gaussian.round(np.zeros(z.shape[1]), max(1.0, reach))
    return Mixture(
        [*parts, *(part.widened() for part in parts), scout],
        np.r_[FITTED * masses, WIDENED * masses, SCOUTING],
        has_scout=True,
    )


def _clusters(
    z: np.ndarray, weights: np.ndarray, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Weighted k-means, started from points far apart so that small regions get a centre."""
    if size == 1:
        return np.zeros(len(z), int)
    centres, distances = [], radii(z - z[rng.integers(len(z))])
    for k in range(size):
        centres.append(z[distances.argmax()])
        distances = np.minimum(distances if k else math.inf, radii(z - centres[-1]))
    means = np.array(centres)
    for _ in range(8):
        owners = (radii(means) - 2 * (z @ means.T)).argmin(axis=1)
        members = (owners == np.unique(owners)[:, None]) * weights
        means = members @ z / members.sum(axis=1, keepdims=True)
    return owners


def _gaussian(z: np.ndarray, weights: np.ndarray) -> Gaussian:
    """Keeps of the sample's mean and covariance only what stands out from their noise."""
    mean, count, d = weights @ z, effective(weights), z.shape[1]
    if count < 5:
        return Gaussian.round(_shrunk(mean, (d - 2) / count))
    variances, columns = np.linalg.eigh(np.atleast_2d(np.cov(z.T, aweights=weights)))
    variances, axes = np.maximum(variances, 1e-12), columns.T
    # Marchenko and Pastur's band, in which noise alone would put the variances.
    spread = math.sqrt(d / count)
    usual = float(np.median(variances)) if spread < 0.5 else max(variances.sum() / d, 1e-12)
    large = variances > usual * (1 + spread) ** 2 * 1.1
    small = variances < usual * max(1 - spread, 0) ** 2 * (0.7 if spread < 0.7 else 0)
    own = large | small
    if not own.all():
        usual = max(float(variances[~own].sum()) / (d - own.sum()), 1e-12)
    off_axes = mean - mean @ axes[own].T @ axes[own]
    mean -= off_axes - _shrunk(off_axes, (d - own.sum() - 2) * usual / count)
    return Gaussian(mean, axes[own], variances[own], usual)


def _shrunk(mean: np.ndarray, noise: float) -> np.ndarray:
    """James and Stein's estimate, given the squared length that noise alone would have."""
    return mean * (1 - noise / max(mean @ mean, noise)) if noise > 0 else mean

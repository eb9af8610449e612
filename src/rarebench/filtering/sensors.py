"""What a measurement says of a particle, under Gaussian noise or the user's own law."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from rarebench import checks
from rarebench.engine.particles import Particles
from rarebench.engine.weights import effective_size, shares
from rarebench.filtering.cloud import Cloud
from rarebench.filtering.functions import lifted
from rarebench.filtering.motion import Motion
from rarebench.models.kinds import Function

FAR = 10  # standard deviations
Predict = Callable[[Particles], np.ndarray]


class Sensor(Protocol):
    size: int | None  # the numbers in a measurement, if that is known
    names: Sequence[str]  # theirs, such as x[0], if they are coordinates

    def log_likelihoods(self, particles: Particles, y: np.ndarray) -> np.ndarray: ...

    def objection(self, prior: Cloud, y: np.ndarray) -> str | None:
        """Why the measurement cannot be believed, though its likelihood is not 0."""


def sensor_of(motion: Motion, observe: Any, sigma: Any, log_likelihood: Function | None) -> Sensor:
    if log_likelihood is not None:
        if observe is not None or sigma is not None:
            raise ValueError("log_likelihood takes the place of observe and sigma: leave them out")
        return _Given(motion, log_likelihood)
    if sigma is None:
        raise ValueError(
            "give sigma, the standard deviation of the measurements' noise, or a log_likelihood"
        )
    return _Gaussian(*_quantities(motion, observe), sigma)


class _Gaussian:
    def __init__(self, predict: Predict, size: int, names: Sequence[str], sigma: Any) -> None:
        self.size: int | None = size
        self.names = names
        sigmas = [checks.positive("sigma", s) for s in (sigma if np.ndim(sigma) else [sigma])]
        if len(sigmas) not in (1, size):
            raise ValueError(
                f"sigma has {len(sigmas)} entries, but observe has {size}: give one sigma for all, "
                "or one for each"
            )
        self._predict, self._sigma = predict, np.broadcast_to(sigmas, size)

    def log_likelihoods(self, particles: Particles, y: np.ndarray) -> np.ndarray:
        seen = ~np.isnan(y)
        constant = np.log(self._sigma[seen] * math.sqrt(2 * math.pi)).sum()
        return -np.square(self._residuals(particles, y)).sum(axis=1) / 2 - constant

    def objection(self, prior: Cloud, y: np.ndarray) -> str | None:
        residuals, weights = self._residuals(prior.particles, y), shares(prior.log_weights)
        squares = np.square(residuals).sum(axis=1)
        if (nearest := math.sqrt(squares.min())) < FAR + math.sqrt(len(y)):
            return None
        mean = weights @ residuals
        surprise = abs(mean) / np.sqrt(1 + weights @ np.square(residuals - mean))
        if surprise.max() > FAR:
            j = np.flatnonzero(~np.isnan(y))[surprise.argmax()]
            expected = round(y[j] / self._sigma[j] + mean[surprise.argmax()], 2) * self._sigma[j]
            gap = f"{surprise.max():.3g} standard deviations"
            return f"{y[j]:.6g} is {gap} from the expected {expected:.6g}"
        # A sharp measurement also falls between the particles, but then few are equally near.
        if effective_size(-squares / 2) > max(len(prior) / 1000, 100):
            return f"the nearest state that the model can be in is {nearest:.3g} sigma away"
        return None

    def _residuals(self, particles: Particles, y: np.ndarray) -> np.ndarray:
        residuals = ((self._predict(particles) - y) / self._sigma)[:, ~np.isnan(y)]
        return residuals.clip(-1e100, 1e100)


class _Given:
    size: int | None = None
    names: Sequence[str] = ()

    def __init__(self, motion: Motion, log_likelihood: Function) -> None:
        checks.function("log_likelihood", log_likelihood, f"y, {motion.model._arguments}")
        self._for_size = functools.cache(
            lambda size: lifted(motion, "log_likelihood", log_likelihood, leading=size)
        )

    def log_likelihoods(self, particles: Particles, y: np.ndarray) -> np.ndarray:
        return self._for_size(len(y))(particles, y)[:, 0]

    def objection(self, prior: Cloud, y: np.ndarray) -> str | None:
        return None


def _quantities(motion: Motion, observe: Any) -> tuple[Predict, int, list[str]]:
    """The function that gives a column for each measured quantity, their number and names."""
    if callable(observe):
        checks.function("observe", observe, motion.model._arguments)
        predict = lifted(motion, "observe", observe, several=True)
        example = motion.process.start(1, np.random.default_rng(0))
        return predict, predict(example).shape[1], []

    if not (d := motion.dimension):
        raise TypeError("a simulator has no coordinates: give observe as a function of (state)")
    if isinstance(observe, str) or np.ndim(observe) > 1:
        raise TypeError(
            f"observe must be a coordinate's index, a list of them or a function, not {observe!r}"
        )
    given = range(d) if observe is None else observe if np.ndim(observe) else [observe]
    indices = [checks.whole("an index in observe", index, least=0) for index in given]
    if not indices or max(indices) >= d:
        raise ValueError(f"observe must list coordinates from 0 to {d - 1}, not {indices}")
    return lambda particles: particles.state[:, indices], len(indices), [f"x[{j}]" for j in indices]

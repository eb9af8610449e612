"""The chance of finishing from the entrance into each level, by regression backward over a pilot.

The chance from level k is the mean, over the trials from there, of the chance from level k + 1,
or of 0 for a trial that fails. Its log is fitted by a quadratic in the time, the height and the
state. One level shows little of what matters, and the whole effect builds up over many, so the
recursion shrinks almost nothing. It carries the errors' covariance instead, and only afterwards is
each term shrunk by how much of it is noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rarebench.engine.weights import log_sum, shares
from rarebench.methods.learning.sweeps import Points, Trials

MOST_VARIABLES = 12
ROWS_PER_TERM = 25
RIDGE = 0.2  # more would wear the fit down, level after level
REACH = 1.0  # how far a fit is carried beyond the points seen, in their standard deviations
DOUBT = 2.0  # a term whose square is not this many times its variance is dropped
FLOOR = 0.1  # of the mean chance under the model's own law
NEIGHBOURS = 8.0  # the levels on each side that help to judge a term


class Basis:
    """Polynomials in some of the variables, orthonormal over the points of one level."""

    def __init__(self, variables: np.ndarray, used: np.ndarray, pairs: np.ndarray) -> None:
        self._used, self._pairs, x = used, pairs, variables[:, used]
        self._centre, spread = x.mean(axis=0), x.std(axis=0)
        self._scale = 1 / np.where(spread > 1e-9 * abs(self._centre), spread, math.inf)
        z = (x - self._centre) * self._scale
        self._low, self._high = z.min(axis=0), z.max(axis=0)
        terms = self._terms(variables)
        # The small diagonal leaves next to nothing of a term that repeats earlier ones.
        products = terms.T @ terms / len(terms) + np.diag([0] + [1e-3] * (terms.shape[1] - 1))
        self._whitening = np.linalg.inv(np.linalg.cholesky(products)).T

    def __call__(self, variables: np.ndarray) -> np.ndarray:
        return self._terms(variables) @ self._whitening

    def combined(self, variables: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Their weighted sum. It calls no BLAS, whose threads would fight a run's."""
        return np.einsum("ij,j", self._terms(variables), (self._whitening * weights).sum(axis=1))

    def _terms(self, variables: np.ndarray) -> np.ndarray:
        z = (variables[:, self._used] - self._centre) * self._scale
        inner = z.clip(self._low, self._high)
        lines = z.clip(self._low - REACH, self._high + REACH)
        products = inner[:, self._pairs[0]] * inner[:, self._pairs[1]]
        return np.concatenate([np.ones((len(z), 1)), lines, products], axis=1)


@dataclass(frozen=True)
class Fit:
    basis: Basis
    weights: np.ndarray
    covariance: np.ndarray
    low: float = -math.inf
    high: float = 0.0

    def __call__(self, variables: np.ndarray) -> np.ndarray:
        return self.basis.combined(variables, self.weights).clip(self.low, self.high)


@dataclass(frozen=True)
class Chances:
    """The log of the chance of finishing, by level. It is flat where nothing has been learned."""

    fits: dict[int, Fit]

    def __call__(self, k: int, points: Points) -> np.ndarray:
        if k not in self.fits:
            return np.zeros(len(points.hit))
        fit = self.fits[k]
        return np.where(points.hit, 0, np.where(points.running, fit(points.variables), fit.low))


def fitted(sweeps: Sequence[Sequence[Trials]]) -> Chances:
    depth = max(map(len, sweeps))
    stages = [_pooled([s[k] for s in sweeps if k < len(s)]) for k in range(depth)]
    if not stages:
        return Chances({})
    used, pairs = _terms(stages)
    fits: dict[int, Fit] = {}
    for k, stage in reversed(list(enumerate(stages, start=1))):
        if fit := _fit(stage, fits.get(k + 1), used, pairs):
            fits[k] = fit
    return Chances(_shrunk(fits, stages))


class Stage(NamedTuple):
    """The trials of all sweeps from one level."""

    before: np.ndarray
    after: Points
    passed: np.ndarray
    masses: np.ndarray  # of the starts, under the model's own law


def _pooled(trials: Sequence[Trials]) -> Stage:
    """Whatever chose a trial's start, its outcome has the model's law, so all sweeps count."""
    live = np.concatenate([t.before.running for t in trials])
    before = np.concatenate([t.before.variables for t in trials])
    after = Points(*map(np.concatenate, zip(*(t.after for t in trials), strict=True)))
    passed = np.concatenate([t.passed for t in trials]) & (after.running | after.hit)
    masses = np.concatenate([shares(t.log_weights) * len(t.passed) for t in trials])
    return Stage(before[live], after.take(live), passed[live], masses[live] / masses.sum())


def _terms(stages: Sequence[Stage]) -> tuple[np.ndarray, np.ndarray]:
    """The variables that bear most on passing, first, and the pairs of them that are multiplied."""
    evidence, products = [], np.zeros((stages[0].before.shape[1],) * 2)
    for before, _, passed, _ in stages:
        if len(passed):
            centred = before - before.mean(axis=0)
            sizes = np.linalg.norm(centred, axis=0)
            centred /= np.where(sizes > 1e-9 * np.linalg.norm(before, axis=0), sizes, math.inf)
            evidence.append(centred.T @ passed / max(passed.std(), 0.1))
            products += centred.T @ centred
    if not evidence:
        return np.zeros(0, int), np.zeros((2, 0), int)
    strength = np.sum(evidence, axis=0) ** 2 / len(evidence) + np.mean(np.square(evidence), axis=0)
    used: list[int] = []
    sizes = np.diag(products)
    for j in np.argsort(-strength, kind="stable"):
        repeats = products[j, used] ** 2 > 0.999 * sizes[j] * sizes[used]
        if sizes[j] > 0 and not repeats.any() and len(used) < MOST_VARIABLES:
            used.append(j)
    room = int(np.median([len(stage.passed) for stage in stages])) // ROWS_PER_TERM - len(used)
    pairs = np.array(np.tril_indices(min(len(used), 4)))
    return np.array(used, int), pairs[:, : max(room, 0)]


def _fit(stage: Stage, later: Fit | None, used: np.ndarray, pairs: np.ndarray) -> Fit | None:
    before, after, passed, _ = stage
    if not passed.any():
        return None
    basis, onward = Basis(before, used, pairs), passed & after.running
    log_y = np.where(passed, 0.0, -math.inf)
    if later:
        x_later = later.basis(after.variables[onward])
        log_y[onward] = (x_later @ later.weights).clip(later.low, later.high)
    x, y = basis(before), np.exp(log_y - log_y.max())
    weights, inverse, influence = _regress(x, y / y.mean())
    residuals = influence * (y / y.mean() - np.exp(x @ weights))
    covariance = inverse @ ((x.T * residuals**2) @ x + RIDGE * np.eye(len(weights))) @ inverse
    if later:
        carried = inverse @ (x[onward].T * (influence * y / y.mean())[onward]) @ x_later
        covariance += carried @ later.covariance @ carried.T
    weights[0] += log_y.max() + math.log(y.mean())
    return _bounded(Fit(basis, weights, covariance), before)


def _regress(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights that make exp(x · weights) the mean of y, whose overall mean is 1; the inverse
    of the curvature; and each row's influence.

    The variance is taken as μ (1 + μ), a negative binomial's. So errors count as ratios where the
    chance is high, and hardly at all where it is too low to matter.
    """
    weights, ridge = np.zeros(x.shape[1]), RIDGE * np.eye(x.shape[1])
    for _ in range(20):
        mean = np.exp(x @ weights)
        influence = 1 / (1 + mean)
        inverse = np.linalg.inv((x.T * (mean * (1 + y) * influence**2)) @ x + ridge)
        slope = x.T @ (influence * (y - mean)) - RIDGE * weights
        step = inverse @ slope
        weights += step / max(1, abs(x @ step).max() / 2)
        if slope @ step < 0.1:
            break
    return weights, inverse, influence


def _bounded(fit: Fit, before: np.ndarray) -> Fit:
    values = fit.basis.combined(before, fit.weights)
    high = min(values.max() + REACH * values.std(), 0)
    return replace(fit, low=min(values.min(), high), high=high)


def _shrunk(fits: dict[int, Fit], stages: Sequence[Stage]) -> dict[int, Fit]:
    if not fits:
        return fits
    ks = np.array(list(fits))
    nearness = np.exp(-0.5 * ((ks[:, None] - ks) / NEIGHBOURS) ** 2)
    squares = nearness @ [fit.weights**2 for fit in fits.values()]
    noise = nearness @ [np.diag(fit.covariance) for fit in fits.values()]
    gains = 1 - np.minimum(DOUBT * noise / np.maximum(squares, 1e-300), 1) ** 2
    gains[:, 0] = 1
    return {
        k: _floored(replace(fit, weights=fit.weights * gain), stages[k - 1])
        for (k, fit), gain in zip(fits.items(), gains, strict=True)
    }


def _floored(fit: Fit, stage: Stage) -> Fit:
    """However wrong the fit, no path then weighs far more than it would in plain splitting."""
    fit = _bounded(fit, stage.before)
    log_mean = log_sum(fit(stage.before) + np.log(stage.masses))
    return replace(fit, low=log_mean + math.log(FLOOR))

"""Fits the network of a learned score, by Levenberg and Marquardt's least squares."""

from dataclasses import dataclass, replace

import numpy as np

from rarebench.engine.learned_score import UNITS

CURVATURE_ROWS = 2500
DECAY = 0.3  # the precision of the prior on each weight of a unit
MOST_STEPS = 25


@dataclass(frozen=True)
class Network:
    """Its inputs are clipped to a box, which is scaled to [−1, 1]. A line's constant is first."""

    low: np.ndarray
    high: np.ndarray
    weights: np.ndarray  # the plain line, each unit's c, and each unit's line

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        return _values(self.weights, self.scaled(inputs))

    def scaled(self, inputs: np.ndarray) -> np.ndarray:
        z = (inputs.clip(self.low, self.high) - (self.low + self.high) / 2) * self._scales()
        return np.c_[np.ones(len(z)), z]

    def parameters(self) -> np.ndarray:
        """As the kernel reads them, with lines in the inputs as they are."""
        plain, heights, units = _parts(self.weights)
        lines = np.vstack([plain, units])
        lines[:, 1:] *= self._scales()
        lines[:, 0] -= lines[:, 1:] @ (self.low + self.high) / 2
        box = np.c_[self.low, self.high]
        return np.r_[box.ravel(), lines[0], np.c_[heights, lines[1:]].ravel()]

    def _scales(self) -> np.ndarray:
        width = self.high - self.low
        return 2 / np.where(width > 1e-9 * abs(self.high), width, np.inf)


def new_network(inputs: np.ndarray, rng: np.random.Generator) -> Network:
    """One that is 0 everywhere, with its units' bends at random among these points."""
    network = Network(inputs.min(axis=0), inputs.max(axis=0), np.zeros(0))
    points = network.scaled(inputs[rng.integers(len(inputs), size=UNITS)])
    lines = rng.normal(size=points.shape) * np.r_[False, network.high > network.low]
    lines /= np.maximum(np.linalg.norm(lines, axis=1, keepdims=True), 1e-9) / 2
    lines[:, 0] = -(lines * points).sum(axis=1)
    return replace(network, weights=np.r_[np.zeros(points.shape[1] + UNITS), lines.ravel()])


def fitted(
    network: Network, inputs: np.ndarray, targets: np.ndarray, is_cap: np.ndarray
) -> Network:
    """A target that is a cap is met by any lower value. The rows must be in random order."""
    z, weights = network.scaled(inputs), network.weights
    decay = DECAY * np.where(np.arange(len(weights)) < z.shape[1], 1e-3, 1)

    def assess(weights: np.ndarray) -> tuple[float, np.ndarray]:
        errors = _values(weights, z) - targets
        errors[is_cap & (errors < 0)] = 0
        return errors @ errors + decay @ weights**2, errors

    (loss, errors), damping = assess(weights), 1e-3
    for _ in range(MOST_STEPS):
        slope = _slope(weights, z, errors) + decay * weights
        sample = _jacobian(weights, z[:CURVATURE_ROWS][errors[:CURVATURE_ROWS] != 0])
        curvature = sample.T @ sample * max(1, len(z) / CURVATURE_ROWS) + np.diag(decay)
        while damping < 1e3:
            step = np.linalg.solve(curvature + damping * len(z) * np.eye(len(slope)), slope)
            if (trial := assess(weights - step))[0] < loss:
                break
            damping *= 5
        else:
            break
        gain, weights, (loss, errors), damping = loss - trial[0], weights - step, trial, damping / 4
        if gain < 1e-3 * loss:
            break
    return replace(network, weights=weights)


def _parts(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    size = (len(weights) - UNITS) // (UNITS + 1)
    return weights[:size], weights[size : size + UNITS], weights[size + UNITS :].reshape(UNITS, -1)


def _values(weights: np.ndarray, z: np.ndarray) -> np.ndarray:
    plain, heights, lines = _parts(weights)
    return z @ plain + np.maximum(z @ lines.T, 0) ** 2 @ heights


def _slope(weights: np.ndarray, z: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The errors times the Jacobian, which would be too large to make for all the rows."""
    _, heights, lines = _parts(weights)
    rises = np.maximum(z @ lines.T, 0)
    by_line = 2 * heights[:, None] * (rises.T @ (z * errors[:, None]))
    return np.r_[errors @ z, errors @ rises**2, by_line.ravel()]


def _jacobian(weights: np.ndarray, z: np.ndarray) -> np.ndarray:
    _, heights, lines = _parts(weights)
    rises = np.maximum(z @ lines.T, 0)
    by_line = (2 * heights * rises)[:, :, None] * z[:, None, :]
    return np.concatenate([z, rises**2, by_line.reshape(len(z), lines.size)], axis=1)

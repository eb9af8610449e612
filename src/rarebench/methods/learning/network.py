"""Fits the network of a learned score, by Levenberg and Marquardt's least squares."""

from dataclasses import dataclass, replace

import numpy as np

from rarebench.engine.learned_score import TIME, UNITS

CURVATURE_ROWS = 2000
IN_CACHE = 4096  # rows
DECAY = 0.3  # the precision of the prior on each weight of a unit


@dataclass(frozen=True)
class Network:
    """Its inputs are clipped to a box, which is scaled to [−1, 1]. A line's constant is first."""

    low: np.ndarray
    high: np.ndarray
    lines: np.ndarray  # the plain one, each unit's gate, and each unit's value
    damping: float = 1e-3  # that its fit had come to

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        parts = np.array_split(inputs, 1 + len(inputs) // IN_CACHE)
        return np.concatenate([_forward(self.lines, self.scaled(p))[0] for p in parts], dtype=float)

    def scaled(self, inputs: np.ndarray) -> np.ndarray:
        """A column for each point, under a row of ones."""
        z = (inputs.clip(self.low, self.high) - (self.low + self.high) / 2) * self._scales()
        return np.vstack([np.ones(len(z)), z.T]).astype(np.float32, order="C")

    def parameters(self) -> np.ndarray:
        """As the kernel reads them, with lines in the inputs as they are."""
        slopes = self.lines[:, 1:] * self._scales()
        constants = self.lines[:, 0] - slopes @ (self.low + self.high) / 2
        return np.r_[np.c_[self.low, self.high].ravel(), np.c_[constants, slopes].ravel()]

    def _scales(self) -> np.ndarray:
        width = self.high - self.low
        return 2 / np.where(width > 1e-9 * abs(self.high), width, np.inf)


def new_network(inputs: np.ndarray, rng: np.random.Generator) -> Network:
    """One that is 0 everywhere. Its gates open at random points, half of them by the time alone if
    that varies, so that each coordinate's effect can change with the time."""
    network = Network(inputs.min(axis=0), inputs.max(axis=0), np.zeros(0))
    points = network.scaled(inputs[rng.integers(len(inputs), size=UNITS)]).T
    gates = rng.normal(size=points.shape) * np.r_[False, network.high > network.low]
    gates /= np.maximum(np.linalg.norm(gates, axis=1, keepdims=True), 1e-9)
    gates[:, 0] = -(gates * points).sum(axis=1)
    if network.high[TIME] > network.low[TIME]:
        timed = gates[: UNITS // 2]
        timed[:] = 0
        timed[:, 0], timed[:, 1 + TIME] = np.linspace(0.9, -0.8, len(timed)), 1
    return replace(network, lines=np.vstack([0 * gates[0], 3 * gates, 0 * gates]))


def improved(
    network: Network, inputs: np.ndarray, targets: np.ndarray, is_cap: np.ndarray, steps: int
) -> Network:
    """A target that is a cap is met by any lower value. The rows must be in random order."""
    z, lines, damping = network.scaled(inputs), network.lines, network.damping
    decay = np.full(lines.shape, DECAY)
    decay[0] *= 1e-3

    def assess(lines: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        values, factors = _forward(lines, z)
        errors = np.where(is_cap & (values < targets), 0, values - targets)
        return errors @ errors + (decay * lines**2).sum(), errors.astype(np.float32), factors

    loss, errors, factors = assess(lines)
    for _ in range(steps):
        slope = (factors @ (z * errors).T + decay * lines).ravel()
        some = np.flatnonzero(errors[:CURVATURE_ROWS])
        sample = (factors[:, None, some] * z[:, some]).reshape(lines.size, len(some))
        curvature = sample @ sample.T * max(1, len(errors) / CURVATURE_ROWS) + np.diag(
            decay.ravel()
        )
        while damping < 1e3:
            step = np.linalg.solve(curvature + damping * len(errors) * np.eye(lines.size), slope)
            if (trial := assess(moved := lines - step.reshape(lines.shape)))[0] < loss:
                break
            damping *= 5
        else:
            break
        lines, (loss, errors, factors), damping = moved, trial, max(damping / 3, 1e-6)
    return replace(network, lines=lines, damping=min(damping, 1))


def _forward(lines: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The network's values, and their derivatives by the value of each line."""
    sums = lines.astype(np.float32) @ z
    gates, values = np.maximum(sums[1 : 1 + UNITS], 0), sums[1 + UNITS :]
    factors = np.concatenate([np.ones_like(sums[:1]), values * (gates > 0), gates])
    return sums[0] + np.einsum("ij,ij->j", gates, values), factors

"""The theory of the Brownian bridge, which reaches a level S ≥ 0 with probability exp(−2S²)."""

import math

import numpy as np

from rarebench.models.kinds import Diffusion
from rarebench.theory import bridge_passages as passages

MOST_LEVELS = 10**6


def log_probability(model: Diffusion) -> float:
    barrier = model.threshold
    if barrier <= 0 and model.monitor != "final":
        return 0.0
    if model.monitor == "continuous":
        return -2 * barrier * barrier

    from rarebench.theory import bridge_euler  # it needs SciPy, which is slow to import

    if model.monitor == "final":
        return bridge_euler.log_final(barrier, model.dt)
    return bridge_euler.log_crossing(barrier, model.dt)


def equal_levels(model: Diffusion, success: float) -> np.ndarray:
    m = _count(model, success)
    return model.threshold * np.sqrt(np.arange(1, m + 1) / m)


def adaptive_levels(model: Diffusion, success: float) -> np.ndarray:
    levels = np.sqrt(np.arange(1, _count(model, success)) * -math.log(success) / 2)
    return np.append(levels[levels < model.threshold], model.threshold)


def i2s_variance(model: Diffusion, levels: np.ndarray, alpha: float) -> float:
    return _variance(passages.i2s(_climbed(model, levels), alpha))


def optimal_variance(model: Diffusion, levels: np.ndarray) -> float:
    return _variance(passages.optimal(_climbed(model, levels)))


def ideal_variance(model: Diffusion, levels: np.ndarray) -> float:
    return _variance(passages.ideal(_climbed(model, levels)))


def _count(model: Diffusion, success: float) -> int:
    if model.monitor == "final":
        raise ValueError('a bridge with monitor="final" has no levels to cross')
    count = 2 * max(model.threshold, 0) * model.threshold / -math.log(success)
    if count > MOST_LEVELS:
        raise ValueError(f"the barrier {model.threshold} needs {count:.3g} levels: too many")
    return max(1, math.ceil(count))


def _climbed(model: Diffusion, levels: np.ndarray) -> np.ndarray:
    """0 and the levels above it. All particles pass the others at time 0, with no variance."""
    if model.monitor != "continuous":
        raise ValueError(
            f'the variance is known for the bridge with monitor="continuous", not "{model.monitor}"'
        )
    return np.append(0.0, levels[levels > 0])


def _variance(log_ratios: np.ndarray) -> float:
    with np.errstate(over="ignore"):
        return float(np.expm1(log_ratios).sum())

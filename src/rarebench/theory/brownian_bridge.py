"""The theory of the Brownian bridge, which reaches a level S ≥ 0 with probability exp(−2S²)."""

import math

import numpy as np

from rarebench.models.kinds import Diffusion
from rarebench.theory import bridge_passages as passages
from rarebench.theory import climbing
from rarebench.theory.climbing import MOST_LEVELS, total_variance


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
    if model.monitor == "discrete":
        return climbing.adaptive_levels(model, _euler(model), success)
    levels = np.sqrt(np.arange(1, _count(model, success)) * -math.log(success) / 2)
    return np.append(levels[levels < model.threshold], model.threshold)


def i2s_variance(model: Diffusion, levels: np.ndarray, alpha: float) -> float:
    if model.monitor == "discrete":
        return climbing.i2s_variance(model, _euler(model), levels, alpha)
    return total_variance(passages.i2s(_climbed(model, levels), alpha))


def optimal_variance(model: Diffusion, levels: np.ndarray) -> float:
    return total_variance(passages.optimal(_climbed(model, levels)))


def ideal_variance(model: Diffusion, levels: np.ndarray) -> float:
    return total_variance(passages.ideal(_climbed(model, levels)))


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
            f'this variance is known for a bridge with monitor="continuous", not "{model.monitor}"'
        )
    return np.append(0.0, levels[levels > 0])


def _euler(model: Diffusion) -> climbing.Climb:
    from rarebench.theory.euler_horizon import Horizon

    barrier = max(model.threshold, 0)
    return Horizon(
        drift=lambda x, t: -x / (1 - t),
        autonomous=False,
        sigma=1.0,
        dt=model.dt,
        steps=round(1 / model.dt),
        start=0.0,
        threshold=model.threshold,
        floor=-2.7 - 4 * math.sqrt(model.dt),  # a share exp(−2 floor²) of the paths fall so far
        push=4 * barrier,
    )

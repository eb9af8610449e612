"""The theory of a diffusion in the potential U = (x² − 1)² / 4."""

import math

from rarebench.models.kinds import Diffusion
from rarebench.models.origin import parameters_of
from rarebench.theory.euler_horizon import Horizon
from rarebench.theory.laplace import log_crossing

TAIL = 30.0
STEEPEST = 2 / 27**0.5  # the slope of the hill between the wells


def log_probability(model: Diffusion) -> float:
    assert model.horizon is not None
    if model.monitor != "final" and model.threshold <= -1:
        return 0.0
    if model.monitor == "continuous":
        return log_crossing(_chain(model), model.horizon)
    ceiling = _wall(model, max(model.threshold, 1)) if model.monitor == "final" else None
    return climb(model).log_probability(ceiling)


def climb(model: Diffusion) -> Horizon:
    chain = _chain(model)
    top = _wall(model, max(model.threshold, 1)) if model.monitor == "final" else model.threshold
    if (max(-chain.floor, top) ** 2 - 1) * model.dt > 1:
        raise ValueError(f"steps of dt = {model.dt} are unstable on the well's walls; shorten dt")
    return chain


def _chain(model: Diffusion) -> Horizon:
    assert model.horizon is not None
    steps, top = round(model.horizon / model.dt), max(model.threshold, 1)
    return Horizon(
        drift=lambda x, t: x - x**3,
        sigma=parameters_of(model)["sigma"],
        dt=model.dt,
        steps=steps,
        start=-1.0,
        threshold=model.threshold,
        floor=-_wall(model, 1),
        push=2 * max(STEEPEST, top**3 - top) + abs(model.threshold + 1) / (steps * model.dt),
    )


def _wall(model: Diffusion, x: float) -> float:
    """Where, beyond x ≥ 1, the density exp(−2U / σ²) has become negligible."""
    assert model.horizon is not None
    sigma = parameters_of(model)["sigma"]
    settled = math.sqrt(1 + math.sqrt((x**2 - 1) ** 2 + 2 * TAIL * sigma**2))
    free = x + sigma * math.sqrt(2 * TAIL * model.horizon)
    return min(settled, free) + 3 * sigma * math.sqrt(model.dt)

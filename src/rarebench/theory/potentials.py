"""The named potentials of `ips`, as logs of their running product ψ."""

from collections.abc import Callable

import numpy as np

from rarebench import checks
from rarebench.models.kinds import Diffusion, Model
from rarebench.theory import bridge_passages
from rarebench.theory.lookup import home_of

NAMES = ("chernoff", "optimal")


def in_time(model: Model, name: str) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """log ψ of (state, time), for particles that are all at one time."""
    checks.one_of("log_potential", name, NAMES)
    home = home_of(model)
    if home is None or not hasattr(home, "walk"):
        raise _unknown(model, name)
    walk = home.walk(model)

    def log_psi(state: np.ndarray, time: np.ndarray) -> np.ndarray:
        step = min(round(time[0]), walk.steps - 1) if len(time) else 0
        return walk.potentials[name](state[:, 0], step)

    return log_psi


def at_levels(
    model: Model, name: str, levels: np.ndarray
) -> Callable[[int, np.ndarray, np.ndarray], np.ndarray]:
    """log ψ_k of (k, state, time), at the entrance into level k ≥ 1: ψ_k² = E[u_{k+1}² | Z_k]."""
    checks.one_of("log_potential", name, NAMES)
    if name != "optimal" or not _is_bridge(model):
        raise _unknown(model, name)
    assert isinstance(model, Diffusion) and model._origin is not None
    barrier = model.threshold
    least_left = 1e-15 if model._origin.parameters["scheme"] == "exact" else model.dt

    def log_psi(k: int, state: np.ndarray, time: np.ndarray) -> np.ndarray:
        x = np.minimum(state[:, 0], barrier)
        level = np.maximum(levels[min(k, len(levels) - 1)], x)  # a step may have passed the next
        return -bridge_passages.decay(x, level, barrier) / (2 * np.maximum(1 - time, least_left))

    return log_psi


def _is_bridge(model: Model) -> bool:
    origin = getattr(model, "_origin", None)
    return origin is not None and origin.name == "brownian_bridge" and model.monitor != "final"


def _unknown(model: Model, name: str) -> ValueError:
    if hasattr(home_of(model), "walk"):
        return ValueError(f"the walk's {name} potentials select in time, so they take no levels")
    if name == "optimal" and _is_bridge(model):
        return ValueError(
            'the optimal potentials of the bridge select at levels: give levels=, such as "equal"'
        )
    bridge = ", and at the levels of brownian_bridge" if name == "optimal" else ""
    return ValueError(
        f"the {name} potentials are known only for gaussian_walk and exponential_walk{bridge}; "
        "give log_potential a function of (x, t), or leave it out to have one learned"
    )

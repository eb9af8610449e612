"""The theory of the Ornstein–Uhlenbeck process between a floor and a threshold."""

import math

import numpy as np
from scipy.special import dawsn

from rarebench.models.kinds import Diffusion
from rarebench.models.origin import parameters_of
from rarebench.theory.euler_escape import Escape


def log_probability(model: Diffusion) -> float:
    if model.threshold <= model.start[0]:
        return 0.0
    if model.monitor == "discrete":
        return min(0.0, climb(model).log_chances(np.array([model.threshold]))[0])
    given = parameters_of(model)
    unit = given["sigma"] / math.sqrt(given["rate"])
    floor, start, threshold = given["floor"] / unit, model.start[0] / unit, model.threshold / unit
    return min(0.0, _log_scale(floor, start) - _log_scale(floor, threshold))


def climb(model: Diffusion) -> Escape:
    given = parameters_of(model)
    return Escape(
        drift=lambda x, t: -given["rate"] * x,
        sigma=given["sigma"],
        dt=model.dt,
        start=model.start[0],
        threshold=model.threshold,
        floor=given["floor"],
        push=2 * given["rate"] * max(abs(model.threshold), abs(given["floor"])),
    )


def _log_scale(low: float, high: float) -> float:
    """log ∫ exp(x²) dx, the rise of the scale function."""
    if (high - low) * (1 + abs(high)) < 1e-5:  # the difference below would lose its digits
        return math.log(high - low) + ((high + low) / 2) ** 2
    top = max(low**2, high**2)
    upper, lower = (math.exp(x**2 - top) * dawsn(x) for x in (high, low))
    return top + math.log(upper - lower)

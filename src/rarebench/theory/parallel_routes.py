"""The theory of two aircraft that fly abreast on parallel routes."""

import math
from typing import Any

from rarebench.models.kinds import Diffusion
from rarebench.models.origin import parameters_of
from rarebench.theory import abreast


def log_probability(model: Diffusion) -> float:
    spread = math.sqrt(2) * parameters_of(model)["airspace"].errors.cross_track
    return log_conflict(model, spreads=(spread,))


def log_conflict(model: Diffusion, **modes: Any) -> float:
    """`modes` are the `spreads` and the `generator` of an `Abreast`."""
    airspace = parameters_of(model)["airspace"]
    first, second = airspace.routes
    if any(first.closing(second)):
        raise ValueError("there is no exact probability for aircraft in opposite directions")
    spacing, steps = second.start[1], round(airspace.horizon / model.dt)
    if spacing <= airspace.separation:
        return 0.0
    pair = abreast.Abreast(
        spacing=spacing,
        separation=airspace.separation,
        errors=airspace.errors,
        horizon=steps * model.dt,
        **modes,
    )
    if model.monitor == "discrete":
        return abreast.log_discrete(pair, steps)
    return abreast.log_continuous(pair)

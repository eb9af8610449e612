"""The catalogue's sums of normals: the examples of Chraibi, Dutfoy, Galtier and Garnier (2018)."""

import math
from typing import Any

from rarebench import checks
from rarebench.models.kinds import Chain
from rarebench.models.origin import catalogued


def gaussian_walk(threshold: float, steps: int = 10) -> Chain:
    """A sum of `steps` standard normals ends at or above the threshold."""
    model = _walk(steps, threshold=checks.number("threshold", threshold))
    return catalogued(model, "gaussian_walk", threshold=model.threshold, steps=model.horizon)


def exponential_walk(a: float, b: float, steps: int = 10) -> Chain:
    """The mean of exp(b (Z - a)), where Z sums `steps` standard normals."""
    a, b = checks.number("a", a), checks.number("b", b)
    model = _walk(steps, threshold=-math.inf, payoff=lambda x, t: math.exp(b * (x[0] - a)))
    return catalogued(model, "exponential_walk", a=a, b=b, steps=model.horizon)


def _walk(steps: int, **event: Any) -> Chain:
    return Chain(
        step=lambda x, t, z, u: (x[0] + z[0],),
        normals=1,
        start=(0.0,),
        horizon=checks.whole("steps", steps),
        monitor="final",
        score=lambda x, t: x[0],
        **event,
    )

"""The options of `ips` on a walk: by what its particles are selected, and when."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rarebench import checks
from rarebench.theory.walk_particles import LogPsi, Walk


def log_psi(walk: Walk, potential: Any, tilt: Any) -> LogPsi:
    if isinstance(potential, str):
        checks.one_of("log_potential", potential, ("exponential", *walk.potentials))
    else:
        checks.function("log_potential", potential, "x, t")
    if potential == "exponential":
        if tilt is None:
            raise ValueError('log_potential="exponential" is exp(tilt · score): give tilt')
        slope = checks.number("tilt", tilt)
        return lambda z, t: slope * z
    if tilt is not None:
        raise ValueError('tilt is for log_potential="exponential"')
    if isinstance(potential, str):
        return walk.potentials[potential]

    def users(z: float, t: int) -> float:
        try:
            value = float(potential((z,), t))
        except (ArithmeticError, ValueError) as error:
            raise ValueError(f"log_potential(({z},), {t}) failed: {error}") from error
        if not math.isfinite(value):
            raise ValueError(f"log_potential(({z},), {t}) is {value}; the theory needs it finite")
        return value

    return lambda z, t: np.array([users(point, t) for point in z.tolist()])


def times(walk: Walk, every: Any, given: Any) -> Sequence[int]:
    if given is None:
        gap = 1 if every is None else checks.whole("every", every)
        return range(gap, walk.steps, gap)
    if every is not None:
        raise ValueError("give every or times, not both")
    if np.ndim(given) != 1:
        raise TypeError(f"times must be a sequence of steps, not {given!r}")
    steps = [round(time) for time in checks.increasing("times", given)]
    if not steps or steps[0] < 0 or steps[-1] > walk.steps:
        raise ValueError(f"times must lie between 0 and the horizon, but they are {list(given)}")
    # At the start all particles are alike, and at the horizon none is left to select.
    return sorted(set(steps) - {0, walk.steps})

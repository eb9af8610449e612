"""Says why a path failed, by calling the user's functions in plain Python where it did."""

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from rarebench.engine.particles import CLOCK, ENDLESS, FATE, STATE
from rarebench.models.switching import SwitchingDiffusion

if TYPE_CHECKING:
    from rarebench.engine.compiled import Compiled

_REMEDY = "Make the function handle that state, with `if`, `min` or `max`"


def explain_fault(process: "Compiled", particle: np.ndarray) -> ValueError:
    x = tuple(particle[STATE : STATE + process.model.dimension].tolist())
    t = process.dynamics.plain_time(float(particle[CLOCK]))
    here = process.model._unpacked(x, t)
    if particle[FATE] == ENDLESS:
        return ValueError(
            f"a path never ends: after {process.model.max_steps} steps it is at x = {here[0]}, "
            "and has met neither stop nor the threshold. Give the model a horizon or a stop that "
            "every path meets, or raise its max_steps"
        )
    remedy = _REMEDY
    if max(map(abs, x)) > 1e100:
        remedy = (
            "The state has blown up: shorten dt if the model has one, or end the path with stop"
        )

    rng = np.random.default_rng(0)
    watchers = [(staged, here) for staged in process.watchers(t)]
    # The noise that failed is gone, so look for some that fails too.
    steps = (process.movers(x, t, rng) for _ in range(1000))
    for staged, arguments in itertools.chain(watchers, itertools.chain.from_iterable(steps)):
        call = f"{staged.name}{arguments}"
        try:
            with np.errstate(all="ignore"):
                result = staged.function(*arguments)
        except Exception as error:
            return ValueError(
                f"{call} raises {type(error).__name__}: {error}. Its value would be NaN or "
                f"infinite. {remedy}"
            )
        if isinstance(process.model, SwitchingDiffusion) and staged.name == "rates":
            process.model._check_rates(result, here[-1], call)
            continue
        may_be_infinite = staged is process.importance and result in (-math.inf, math.inf)
        if np.iscomplexobj(result) or not (may_be_infinite or np.isfinite(result).all()):
            return ValueError(f"{call} is {result}, but must not be NaN or infinite. {remedy}")
    return ValueError(
        f"the state became NaN or infinite in the step from x = {here[0]}, t = {t}. {remedy}"
    )

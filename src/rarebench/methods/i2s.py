"""I2S: importance splitting and sampling (Jacquemart-Tomi, Morio and Le Gland, 2013)."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from rarebench import checks
from rarebench.engine.bulk import each
from rarebench.engine.process import Process
from rarebench.engine.processes import fastest_process
from rarebench.methods.fixed_effort import FixedEffort
from rarebench.methods.learning import is_learned
from rarebench.methods.learning.alpha import LogPotential, power_law, with_learned_alpha
from rarebench.methods.learning.potential import with_learned_chances
from rarebench.methods.learning.score import may_learn_importance
from rarebench.methods.levels import level_chooser
from rarebench.methods.outcome import Estimator, Piloted
from rarebench.methods.stages import stage_rule
from rarebench.models.kinds import Function, Model

PAPERS_ALPHA = 0.05


@may_learn_importance
def i2s(
    model: Model,
    *,
    alpha: float | str = PAPERS_ALPHA,
    potential: Function | str | None = None,
    levels: str | Sequence[float] = "adaptive",
    importance: Function | None = None,
    resampling: str = "multinomial",
    pilot: int | None = None,
    success: float = 0.6,
    entrances: bool = False,
    fixed_successes: bool = False,
    max_trials: int | None = None,
) -> Estimator:
    """Splitting that favours early paths, by t^-alpha or a potential."""
    learns_alpha = is_learned("alpha", alpha, "a number")
    learns_potential = is_learned("potential", potential, "a function of (k, x, t)")
    exponent = 0.0 if learns_alpha else checks.number("alpha", alpha)
    if exponent < 0:
        raise ValueError(f"alpha must be 0 or more, not {alpha}")
    if potential is not None and alpha != PAPERS_ALPHA:
        raise ValueError("a potential takes the place of t^-alpha: give one or the other")
    process = fastest_process(model, importance)
    is_given = potential is not None and not learns_potential
    log_a = _users(process, potential) if is_given else power_law(process, exponent)
    chooser = level_chooser(process, levels, pilot, success)
    stage = stage_rule(fixed_successes, max_trials, resampling)
    given = FixedEffort(process, log_a, chooser, resampling, entrances, stage)
    if learns_alpha:
        return Piloted(partial(with_learned_alpha, given, pilot))
    return Piloted(partial(with_learned_chances, given, pilot)) if learns_potential else given


def _users(process: Process, potential: Any) -> LogPotential:
    demand = "positive and finite; bound it with min and max"
    a = process.checked("potential", potential, lambda a: (a > 0) & (a < np.inf), demand, "k, x, t")
    return lambda _, k, passed: each(np.log, a(passed, k))

"""Multilevel splitting with a fixed effort of n paths per level."""

from collections.abc import Sequence

import numpy as np

from rarebench.engine.processes import fastest_process
from rarebench.methods.fixed_effort import FixedEffort
from rarebench.methods.learning.score import may_learn_importance
from rarebench.methods.levels import level_chooser
from rarebench.methods.outcome import Estimator
from rarebench.methods.stages import stage_rule
from rarebench.models.kinds import Function, Model


@may_learn_importance
def splitting(
    model: Model,
    *,
    levels: str | Sequence[float] = "adaptive",
    importance: Function | None = None,
    resampling: str = "multinomial",
    pilot: int | None = None,
    success: float = 0.6,
    entrances: bool = False,
    fixed_successes: bool = False,
    max_trials: int | None = None,
) -> Estimator:
    """Paths that reach a level are copied to try for the next."""
    process = fastest_process(model, importance)
    chooser = level_chooser(process, levels, pilot, success)
    stage = stage_rule(fixed_successes, max_trials, resampling)
    return FixedEffort(
        process, lambda _, k, passed: np.zeros(len(passed)), chooser, resampling, entrances, stage
    )

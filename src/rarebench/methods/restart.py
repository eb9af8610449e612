"""RESTART (Villén-Altamirano and Villén-Altamirano, 1991), for transient and steady events."""

from collections.abc import Sequence

from rarebench.engine.processes import stepping_process
from rarebench.methods import trees
from rarebench.methods.factors import checked_rules
from rarebench.methods.learning.score import may_learn_importance
from rarebench.methods.levels import fixed_count, level_chooser
from rarebench.methods.outcome import Estimator
from rarebench.methods.steady import long_run
from rarebench.models.kinds import Function, Model


@may_learn_importance
def restart(
    model: Model,
    *,
    factor: float | Sequence[float] | None = None,
    levels: str | Sequence[float] = "adaptive",
    importance: Function | None = None,
    pilot: int | None = None,
    success: float = 0.25,
    max_growth: float = 300,
    warmup: int | None = None,
) -> Estimator:
    """Each up-crossing starts retrials, which end when they fall back."""
    process = stepping_process(model, importance, tallying=model.monitor == "steady")
    chooser = level_chooser(process, levels, pilot, success)
    rules = checked_rules(factor, 0, max_growth, fixed_count(process, levels))
    if process.tallying:
        return long_run(
            process,
            lambda climbs: level_chooser(climbs, levels, pilot, success),
            pilot,
            rules,
            warmup,
        )
    if warmup is not None:
        raise ValueError('warmup is for a model with monitor="steady"')
    return trees.transient(process, chooser, pilot, rules)

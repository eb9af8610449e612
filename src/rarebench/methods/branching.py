"""Splitting with fixed factors (Lezaud, Krystul and Blom, 2003, section 4.1)."""

import math
from collections.abc import Sequence

from rarebench import checks
from rarebench.engine.processes import fastest_process, stepping_process
from rarebench.methods import trees
from rarebench.methods.factors import checked_rules
from rarebench.methods.learning.score import may_learn_importance
from rarebench.methods.levels import fixed_count, level_chooser
from rarebench.methods.outcome import Estimator
from rarebench.models.kinds import Function, Model

BEST_SUCCESS = 0.135  # e^−2


@may_learn_importance
def branching(
    model: Model,
    *,
    factor: float | Sequence[float] | None = None,
    truncate: int | None = None,
    levels: str | Sequence[float] = "adaptive",
    importance: Function | None = None,
    pilot: int | None = None,
    success: float = BEST_SUCCESS,
    max_growth: float = 300,
) -> Estimator:
    """Each path that reaches a level splits by a fixed factor, depth first."""
    if truncate is None:
        process, slack = fastest_process(model, importance), math.inf
    else:
        process, slack = stepping_process(model, importance), checks.whole("truncate", truncate)
    chooser = level_chooser(process, levels, pilot, success)
    rules = checked_rules(factor, slack, max_growth, fixed_count(process, levels))
    return trees.transient(process, chooser, pilot, rules)

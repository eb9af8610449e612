"""When a run ends: at a tolerance, or when a budget is spent."""

import math
from dataclasses import dataclass, replace
from typing import Any

from rarebench import checks
from rarebench.blackbox.program import Program
from rarebench.models.kinds import Model, Simulator
from rarebench.models.static import Static


@dataclass(frozen=True)
class Goal:
    rtol: float | None = None
    max_cost: float = math.inf
    max_seconds: float = math.inf

    @property
    def is_set(self) -> bool:
        """Without a goal, a replicate is one run of n particles."""
        return self != Goal()

    def shared(self, parts: int) -> "Goal":
        return replace(self, max_cost=self.max_cost / parts, max_seconds=self.max_seconds / parts)


def goal_of(
    model: Model,
    max_calls: Any,
    rtol: Any = None,
    max_cost: Any = None,
    max_seconds: Any = None,
) -> Goal:
    goal = Goal(
        None if rtol is None else _checked_rtol(rtol),
        math.inf if max_cost is None else checks.whole("max_cost", max_cost),
        math.inf if max_seconds is None else checks.positive("max_seconds", max_seconds),
    )
    if goal.is_set and max_calls is not None:
        return replace(goal, max_cost=min(goal.max_cost, checks.whole("max_calls", max_calls)))
    if rtol is not None and max_cost is None and max_seconds is None:
        return replace(goal, max_cost=_usual_budget(model))
    return goal


def _checked_rtol(rtol: Any) -> float:
    if not 0 < checks.number("rtol", rtol) < 1:
        raise ValueError(f"rtol must lie strictly between 0 and 1, as 0.02 for 2%, not {rtol}")
    return float(rtol)


def _usual_budget(model: Model) -> float:
    """A few minutes' work. It is a cost, since a time would make the result unrepeatable."""
    if isinstance(model, Static):
        return 1e5 if isinstance(model.score, Program) else 1e8 if model.vectorized else 1e7
    return 1e8 if isinstance(model, Simulator) else 1e10

"""I2S: importance splitting and sampling (Jacquemart-Tomi, Morio and Le Gland, 2013)."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from rarebench import checks
from rarebench.engine.bulk import each
from rarebench.engine.particles import Particles
from rarebench.engine.process import Process
from rarebench.engine.processes import fastest_process
from rarebench.methods.fixed_effort import FixedEffort
from rarebench.methods.learning.potential import with_learned_chances
from rarebench.methods.learning.score import may_learn_importance
from rarebench.methods.levels import level_chooser
from rarebench.methods.outcome import Estimator, Piloted
from rarebench.methods.stages import stage_rule
from rarebench.models.kinds import Function, Model

LogPotential = Callable[[list[float], int, Particles], np.ndarray]
PAPERS_ALPHA = 0.05


@may_learn_importance
def i2s(
    model: Model,
    *,
    alpha: float = PAPERS_ALPHA,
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
    if checks.number("alpha", alpha) < 0:
        raise ValueError(f"alpha must be 0 or more, not {alpha}")
    if potential is not None and alpha != PAPERS_ALPHA:
        raise ValueError("a potential takes the place of t^-alpha: give one or the other")
    process = fastest_process(model, importance)
    log_a = _users(process, potential) if callable(potential) else _power_law(process, alpha)
    chooser = level_chooser(process, levels, pilot, success)
    stage = stage_rule(fixed_successes, max_trials, resampling)
    given = FixedEffort(process, log_a, chooser, resampling, entrances, stage)
    if potential is None or callable(potential):
        return given
    if not isinstance(potential, str) or potential != "learned":
        raise TypeError(
            f'potential must be a function of (k, x, t) or "learned", not {potential!r}'
        )
    return Piloted(partial(with_learned_chances, given, pilot))


def _power_law(process: Process, alpha: float) -> LogPotential:
    # A start above a level passes it at t = 0. Any positive a is unbiased, so bound it there.
    def log_a(clock: np.ndarray) -> np.ndarray:
        return -alpha * np.log(np.maximum(clock * process.tick, process.shortest_time))

    return lambda _, k, passed: each(log_a, passed.clock)


def _users(process: Process, potential: Function) -> LogPotential:
    demand = "positive and finite; bound it with min and max"
    a = process.checked("potential", potential, lambda a: (a > 0) & (a < np.inf), demand, "k, x, t")
    return lambda _, k, passed: each(np.log, a(passed, k))

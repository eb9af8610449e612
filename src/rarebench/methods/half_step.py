"""The error that a diffusion's time step causes, from a second estimate at half that step."""

import math
from dataclasses import replace

import numpy as np

from rarebench.engine.processes import is_exact_bridge
from rarebench.engine.run import Run
from rarebench.methods.outcome import Estimator, Outcome
from rarebench.methods.suitability import Unsuitable
from rarebench.methods.visits import with_visits
from rarebench.models.kinds import Diffusion, Model


def halved(model: Model) -> Model:
    if not isinstance(model, Diffusion) or is_exact_bridge(model):
        raise Unsuitable("half_step halves a diffusion's time step, and this model has none")
    if model._remade:
        return model._remade(dt=model.dt / 2)
    horizon = model.horizon and round(model.horizon / model.dt) * model.dt
    return replace(model, dt=model.dt / 2, horizon=horizon, max_steps=2 * model.max_steps)


def with_half_step(model: Model, whole: Estimator, half: Estimator) -> Estimator:
    """Richardson's extrapolation. The error goes as √dt where crossings between steps are missed,
    and otherwise as dt."""
    order = 0.5 if model.monitor == "discrete" or model.stop else 1
    gain = 1 / (1 - 0.5**order)

    def estimator(run: Run, n: int) -> Outcome:
        coarse, fine = (with_visits(each(run, n), run, n) for each in (whole, half))
        log_ratio = gain * (coarse.log_estimate - fine.log_estimate)
        reach = gain * math.hypot(coarse.reach, fine.reach)
        if not (math.isfinite(log_ratio) and fine.is_sound):
            log_ratio = math.nan
        with np.errstate(over="ignore"):
            found = {
                "half_step_estimate": np.exp(fine.log_estimate),
                "time_step_error": np.expm1(log_ratio),
                "time_step_error_low": np.expm1(log_ratio - reach),
                "time_step_error_high": np.expm1(log_ratio + reach),
            }
        cautions = coarse.cautions
        if not fine.is_sound:
            cautions += (
                f"the run at half the time step has the status {fine.interval.status!r}, so the "
                "time step's error is not known",
            )
        elif abs(log_ratio) > reach:
            cautions += (
                "the time step's error is clearly not 0, and no interval includes it: see "
                "time_step_error, and lower dt",
            )
        records = {name: ((), np.array(value)) for name, value in found.items()}
        return replace(coarse, records=coarse.records | records, cautions=cautions)

    return estimator

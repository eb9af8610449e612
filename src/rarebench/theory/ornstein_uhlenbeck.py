"""The theory of the Ornstein–Uhlenbeck process up to a fixed horizon."""

import math

from scipy.special import log_ndtr

from rarebench.models.kinds import Diffusion
from rarebench.models.origin import parameters_of
from rarebench.theory.euler_horizon import Horizon
from rarebench.theory.laplace import log_crossing


def log_probability(model: Diffusion) -> float:
    assert model.horizon is not None
    if model.monitor == "final":
        mean, sd = _last_state(model)
        return log_ndtr((mean - model.threshold) / sd)
    if model.threshold <= model.start[0]:
        return 0.0
    if model.monitor == "continuous":
        return log_crossing(climb(model), model.horizon)
    return climb(model).log_probability()


def climb(model: Diffusion) -> Horizon:
    assert model.horizon is not None
    rate, sigma = parameters_of(model)["rate"], parameters_of(model)["sigma"]
    start, steps = model.start[0], round(model.horizon / model.dt)
    mean, sd = _last_state(model)
    return Horizon(
        drift=lambda x, t: -rate * x,
        sigma=sigma,
        dt=model.dt,
        steps=steps,
        start=start,
        threshold=model.threshold,
        # The event only raises a path, so few of those that matter fall further than others do.
        floor=min(start, mean) - 7 * sd,
        push=2 * rate * max(model.threshold, 0) + (model.threshold - start) / (steps * model.dt),
    )


def _last_state(model: Diffusion) -> tuple[float, float]:
    """The mean and standard deviation of the Euler chain at the horizon."""
    assert model.horizon is not None
    loss, steps = parameters_of(model)["rate"] * model.dt, round(model.horizon / model.dt)
    log_kept = steps * math.log1p(-loss) if loss < 1 else -math.inf
    variance = model.dt * -math.expm1(2 * log_kept) / (loss * (2 - loss))
    return model.start[0] * math.exp(log_kept), parameters_of(model)["sigma"] * math.sqrt(variance)

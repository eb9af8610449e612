"""Checks each question and puts it to the model's own theory."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from rarebench import checks
from rarebench.models.kinds import Model
from rarebench.theory import selections
from rarebench.theory.lookup import formula, home_of

Levels = str | Sequence[float] | np.ndarray

SUCCESS = 0.6
PARTICLES = ("levels", "success", "pilot", "resampling", "entrances", "importance")
SPLITTING = (*PARTICLES, "fixed_successes", "max_trials")
OPTIONS = {
    "crude": (),
    "splitting": SPLITTING,
    "i2s": (*SPLITTING, "alpha", "potential"),
    "ips": (*PARTICLES, "log_potential", "tilt", "every", "times"),
}


class BestAlpha(NamedTuple):
    alpha: float
    variance: float


def probability(model: Model) -> float:
    """The exact probability of the model's rare event, or the mean of its payoff."""
    if isinstance(model, Model) and model.exact is not None:
        return model.exact
    with np.errstate(over="ignore"):
        return float(np.exp(log_probability(model)))


def log_probability(model: Model) -> float:
    """The natural log of the probability, which stays right below 1e-308."""
    if isinstance(model, Model) and model.exact is not None:
        return math.log(model.exact) if model.exact else -math.inf
    if isinstance(model, Model) and model._origin is None:
        raise ValueError(
            "there is no exact probability: only the models of rarebench.models have a theory, "
            "and this one states no `exact`"
        )
    try:
        return float(formula(model, "log_probability", "exact probability")())
    except OverflowError:
        raise ValueError("the model's parameters are too large for its theory") from None


def equal_levels(model: Model) -> np.ndarray:
    """The fewest levels of one conditional probability that is at least 0.6."""
    return formula(model, "equal_levels", "formula for equal levels")(SUCCESS)


def relative_variance(model: Model, method: str, **options: Any) -> float:
    """The limit of n · Var / P² for `estimate(model, method, **options)`.

    Adaptive levels are taken as those of a large pilot: each is passed with probability `success`,
    or as near to it as ties allow, and the last takes the remainder.
    """
    if not isinstance(method, str) or method not in OPTIONS:
        raise ValueError(
            f"there is no variance theory for the method {method!r}; "
            f"there is one for {', '.join(OPTIONS)}"
        )
    for name in options:
        checks.one_of(f"option of {method}", name, OPTIONS[method])
    if method == "crude":
        return _crude_variance(model)
    if options.get("resampling") not in (None, "multinomial"):
        raise ValueError(
            f"the variance is known for multinomial resampling, not {options['resampling']!r}"
        )
    for name, value in options.items():
        if isinstance(value, str) and value == "learned":
            raise ValueError(f"there is no variance theory for a learned {name}")
    for name in ("importance", "potential"):
        if options.get(name) is not None:
            raise ValueError(f"there is no variance theory for a user's {name} function")
    if method == "ips":
        return _ips_variance(model, options)

    variance = formula(model, "i2s_variance", f"variance theory for {method}")
    if options.get("fixed_successes"):
        raise ValueError("there is no variance theory for fixed_successes")
    alpha = checks.number("alpha", options.get("alpha", 0.05)) if method == "i2s" else 0.0
    levels = _levels(model, options.get("levels", "adaptive"), options.get("success", SUCCESS))
    return variance(levels, alpha)


def best_alpha(model: Model, levels: Levels = "equal") -> BestAlpha:
    """The exponent of t^−α that gives I2S its least relative variance, and that variance."""
    from scipy.optimize import minimize_scalar

    i2s_variance = formula(model, "i2s_variance", "variance theory for i2s")
    ladder = _levels(model, levels)

    @cache
    def variance(alpha: float) -> float:
        return i2s_variance(ladder, alpha)

    # The variance is convex in α, so the minimum lies before any point where it has risen.
    high = 0.25
    while variance(high) < variance(high / 2):
        high *= 2
    found = minimize_scalar(
        lambda alpha: math.log1p(variance(alpha)), bounds=(0, high), options={"xatol": 1e-4}
    )
    alpha = min(0.0, float(found.x), key=variance)  # 0 where α makes no difference
    return BestAlpha(alpha, variance(alpha))


def optimal_variance(model: Model, levels: Levels = "equal") -> float:
    """The least relative variance that any potentials give: at these levels, or at every step."""
    if hasattr(home_of(model), "walk"):
        if not isinstance(levels, str) or levels != "equal":
            raise ValueError("a walk's particles are selected at every step, so it takes no levels")
        return formula(model, "walk", "theory of optimal potentials")().optimal_variance()
    variance = formula(model, "optimal_variance", "theory of optimal potentials")
    return variance(_levels(model, levels))


def ideal_variance(model: Model, levels: Levels = "equal") -> float:
    """Σ (1/p_k − 1): the relative variance of ideal level sets that are as likely as these."""
    variance = formula(model, "ideal_variance", "theory of ideal level sets")
    return variance(_levels(model, levels))


def _crude_variance(model: Model) -> float:
    log_p = log_probability(model)
    if model.monitor == "steady":
        raise ValueError('there is no variance theory for monitor="steady"')
    if hasattr(home_of(model), "crude_variance"):
        return formula(model, "crude_variance", "variance theory for crude")()
    if model.payoff is not None:
        raise ValueError("there is no variance theory for a payoff: its mean does not decide that")
    with np.errstate(over="ignore"):
        return float(np.expm1(abs(log_p)))


def _ips_variance(model: Model, options: Mapping[str, Any]) -> float:
    potential, tilt, every, times = map(options.get, ("log_potential", "tilt", "every", "times"))
    if options.get("levels") is None:
        if potential is None:
            raise ValueError("there is no variance theory for a learned potential")
        walk = formula(model, "walk", "variance theory for ips that selects in time")()
        log_psi = selections.log_psi(walk, potential, tilt)
        return walk.variance(log_psi, selections.times(walk, every, times))
    if potential not in (None, "optimal") or any(o is not None for o in (tilt, every, times)):
        raise ValueError('at levels, ips has a theory only with no potential or the "optimal" one')
    ladder = options["levels"], options.get("success", SUCCESS)
    what = "variance theory for ips at levels"
    if potential is None:
        return formula(model, "i2s_variance", what)(_levels(model, *ladder), 0.0)
    return formula(model, "optimal_variance", what)(_levels(model, *ladder))


def _levels(model: Model, levels: Levels, success: float = SUCCESS) -> np.ndarray:
    checks.fraction("success", success)
    if isinstance(levels, str):
        if checks.one_of("levels", levels, ("adaptive", "equal")) == "equal":
            return equal_levels(model)
        return formula(model, "adaptive_levels", "formula for adaptive levels")(success)
    if np.ndim(levels) != 1:
        raise TypeError(f'levels must be "adaptive", "equal" or a sequence, not {levels!r}')
    ladder = np.array([checks.number("each level", level) for level in levels])
    if len(ladder) == 0 or not math.isclose(ladder[-1], model.threshold, rel_tol=1e-12):
        raise ValueError(f"levels must end at the threshold {model.threshold}; they are {ladder}")
    if (np.diff(ladder) <= 0).any():
        raise ValueError(f"levels must increase, but they are {ladder}")
    return np.append(ladder[:-1][ladder[:-1] < model.threshold], model.threshold)

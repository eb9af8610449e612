"""Checks each question and puts it to the model's own theory.

That is the module of this package named after the model's catalogue function. It defines
`log_probability`, and as many of the other functions of `brownian_bridge` as are known for it.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from rarebench import checks
from rarebench.models.kinds import Model

Levels = str | Sequence[float] | np.ndarray

SUCCESS = 0.6
SPLITTING = ("levels", "success", "pilot", "importance", "resampling", "entrances")
OPTIONS = {"crude": (), "splitting": SPLITTING, "i2s": (*SPLITTING, "alpha", "potential")}


class BestAlpha(NamedTuple):
    alpha: float
    variance: float


def probability(model: Model) -> float:
    """The exact probability of the model's rare event."""
    return math.exp(log_probability(model))


def log_probability(model: Model) -> float:
    """The natural log of the probability, which stays right below 1e-308."""
    return float(_theory(model, "log_probability", "exact probability")(model))


def equal_levels(model: Model) -> np.ndarray:
    """The fewest levels of one conditional probability that is at least 0.6."""
    return _theory(model, "equal_levels", "formula for equal levels")(model, SUCCESS)


def relative_variance(model: Model, method: str, **options: Any) -> float:
    """The limit of n · Var / P² for `estimate(model, method, **options)`.

    Adaptive levels are taken as those of a large pilot: each is passed with probability `success`,
    and the last takes the remainder.
    """
    if not isinstance(method, str) or method not in OPTIONS:
        raise ValueError(
            f"there is no variance theory for the method {method!r}; "
            f"{checks.suggest(method, OPTIONS)}"
        )
    for name in options:
        checks.one_of(f"option of {method}", name, OPTIONS[method])
    if method == "crude":
        with np.errstate(over="ignore"):
            return float(np.expm1(abs(log_probability(model))))

    variance = _theory(model, "i2s_variance", f"variance theory for {method}")
    if options.get("resampling", "multinomial") != "multinomial":
        raise ValueError(
            f"the variance is known for multinomial resampling, not {options['resampling']!r}"
        )
    for name in ("importance", "potential"):
        if options.get(name) is not None:
            raise ValueError(f"there is no variance theory for a user's {name} function")
    alpha = checks.number("alpha", options.get("alpha", 0.05)) if method == "i2s" else 0.0
    levels = _levels(model, options.get("levels", "adaptive"), options.get("success", SUCCESS))
    return variance(model, levels, alpha)


def best_alpha(model: Model, levels: Levels = "equal") -> BestAlpha:
    """The exponent of t^−α that gives I2S its least relative variance, and that variance."""
    from scipy.optimize import minimize_scalar

    i2s_variance = _theory(model, "i2s_variance", "variance theory for i2s")
    ladder = _levels(model, levels)

    @cache
    def variance(alpha: float) -> float:
        return i2s_variance(model, ladder, alpha)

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
    """The least relative variance that any potentials give at these levels."""
    variance = _theory(model, "optimal_variance", "theory of optimal potentials")
    return variance(model, _levels(model, levels))


def ideal_variance(model: Model, levels: Levels = "equal") -> float:
    """Σ (1/p_k − 1): the relative variance of ideal level sets that are as likely as these."""
    variance = _theory(model, "ideal_variance", "theory of ideal level sets")
    return variance(model, _levels(model, levels))


def _theory(model: Model, name: str, what: str) -> Callable[..., Any]:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model, such as models.brownian_bridge(4), not {model!r}")
    if model._origin is None:
        raise ValueError(f"there is no {what}: only the models of rarebench.models have a theory")
    home = f"{__package__}.{model._origin.name}"
    if find_spec(home) is None or not hasattr(import_module(home), name):
        raise ValueError(f"{model._origin.name} has no {what}")
    return getattr(import_module(home), name)


def _levels(model: Model, levels: Levels, success: float = SUCCESS) -> np.ndarray:
    checks.fraction("success", success)
    if isinstance(levels, str):
        if checks.one_of("levels", levels, ("adaptive", "equal")) == "equal":
            return equal_levels(model)
        return _theory(model, "adaptive_levels", "formula for adaptive levels")(model, success)
    if np.ndim(levels) != 1:
        raise TypeError(f'levels must be "adaptive", "equal" or a sequence, not {levels!r}')
    ladder = np.array([checks.number("each level", level) for level in levels])
    if (np.diff(ladder) <= 0).any():
        raise ValueError(f"levels must increase, but they are {ladder}")
    if len(ladder) == 0 or ladder[-1] != model.threshold:
        raise ValueError(f"levels must end at the threshold {model.threshold}; they are {ladder}")
    return ladder

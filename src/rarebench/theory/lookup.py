"""Finds a model's own theory: the module of this package named after its catalogue function.

The static problems share one. The module defines `log_probability`, and whichever of these it can:

- `climb`, a `climbing.Climb`, for the levels and variances of splitting;
- `walk`, a `walk_particles.Walk`, for the potentials and variances of `ips`;
- `crude_variance`, where that is not 1 / P − 1;
- the other functions of `brownian_bridge`, which come before those of `climb`.
"""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from rarebench.models.kinds import Model
from rarebench.theory import climbing


def home_of(model: Model) -> ModuleType | None:
    origin = getattr(model, "_origin", None)
    if origin and model.monitor == "static":
        return import_module(f"{__package__}.static_problems")
    if origin is None or find_spec(home := f"{__package__}.{origin.name}") is None:
        return None
    return import_module(home)


def formula(model: Model, name: str, what: str) -> Callable[..., Any]:
    """The function of that name, with the model as its first argument."""
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model, such as models.brownian_bridge(4), not {model!r}")
    if model._origin is None:
        raise ValueError(f"there is no {what}: only the models of rarebench.models have a theory")
    home: Any = home_of(model)
    if hasattr(home, name):
        return partial(getattr(home, name), model)
    if not (hasattr(home, "climb") and name in climbing.__all__):
        raise ValueError(f"{model._origin.name} has no {what}")
    # Levels need only be near their aim, so those of the steps also serve between the steps.
    if model.monitor != "discrete" and (model.monitor, name) != ("continuous", "equal_levels"):
        raise ValueError(f'{model._origin.name} has no {what} with monitor="{model.monitor}"')
    return partial(getattr(climbing, name), model, home.climb(model))

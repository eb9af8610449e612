"""Marks a catalogue model with the call that made it, by which the theory knows it."""

import inspect
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

from rarebench.models.kinds import Model, Origin

Kind = TypeVar("Kind", bound=Model)
Arguments = ParamSpec("Arguments")


def catalogued(model: Kind, name: str, **parameters: Any) -> Kind:
    model._set(_origin=Origin(name, parameters))
    return model


def remakable(make: Callable[Arguments, Kind]) -> Callable[Arguments, Kind]:
    """For a model with a `dt`, on which its coefficients and its theory may depend."""

    @wraps(make)
    def remembering(*args: Arguments.args, **keywords: Arguments.kwargs) -> Kind:
        model = make(*args, **keywords)
        model._set(
            _remade=partial(
                remembering, **inspect.signature(make).bind(*args, **keywords).arguments
            )
        )
        return model

    return remembering


def parameters_of(model: Model) -> dict[str, Any]:
    assert model._origin is not None
    return model._origin.parameters

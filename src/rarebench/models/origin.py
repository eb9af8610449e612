"""Marks a catalogue model with the call that made it, by which the theory knows it."""

from typing import Any, TypeVar

from rarebench.models.kinds import Model, Origin

Kind = TypeVar("Kind", bound=Model)


def catalogued(model: Kind, name: str, **parameters: Any) -> Kind:
    model._set(_origin=Origin(name, parameters))
    return model


def parameters_of(model: Model) -> dict[str, Any]:
    assert model._origin is not None
    return model._origin.parameters

"""Picks the way to advance a model."""

from rarebench.engine.bridge import BridgePassages, BridgeSteps
from rarebench.engine.compiled import Compiled
from rarebench.engine.process import Process
from rarebench.engine.simulated import Simulated
from rarebench.models.kinds import Function, Model, Simulator

# A user's function; or a learned one, which comes as the process that it is compiled into.
Importance = Function | Process | None


def stepping_process(
    model: Model, importance: Importance = None, tallying: bool = False
) -> Process:
    if isinstance(importance, Process):
        return importance
    if isinstance(model, Simulator):
        return Simulated(model, importance, tallying)
    if is_exact_bridge(model):
        return BridgeSteps(model, importance)
    return Compiled(model, importance, tallying)


def fastest_process(model: Model, importance: Importance = None) -> Process:
    """For methods that only advance to levels: exact passages where the model asks for them."""
    if not is_exact_bridge(model) or isinstance(importance, Process):
        return stepping_process(model, importance)
    if importance is not None:
        raise ValueError(
            'exact passages lead to levels of the score alone; for importance, use scheme="euler"'
        )
    return BridgePassages(model)


def is_exact_bridge(model: Model) -> bool:
    return model._origin is not None and model._origin.parameters.get("scheme") == "exact"

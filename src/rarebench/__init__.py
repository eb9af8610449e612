"""Rare-event simulation. The names in `__all__` are the public interface; the rest is private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rarebench import authoring, models, plot, theory
    from rarebench.blackbox.program import Program
    from rarebench.critical import trajectories
    from rarebench.estimation import estimate
    from rarebench.filtering.filter import Filter
    from rarebench.inspection import vectorisation
    from rarebench.lifetime import mean_time_to_failure
    from rarebench.models.kinds import Chain, Diffusion, Simulator
    from rarebench.models.static import Static
    from rarebench.models.switching import SwitchingDiffusion
    from rarebench.optimisation import minimize
    from rarebench.quantiles import quantile
    from rarebench.simulation import simulate
    from rarebench.summary import summarize

__version__ = "0.1.0"
__all__ = [
    "Chain",
    "Diffusion",
    "Filter",
    "Program",
    "Simulator",
    "Static",
    "SwitchingDiffusion",
    "authoring",
    "estimate",
    "mean_time_to_failure",
    "minimize",
    "models",
    "plot",
    "quantile",
    "simulate",
    "summarize",
    "theory",
    "trajectories",
    "vectorisation",
]

_HOMES = {
    "Chain": "models.kinds",
    "Diffusion": "models.kinds",
    "Filter": "filtering.filter",
    "Program": "blackbox.program",
    "Simulator": "models.kinds",
    "Static": "models.static",
    "SwitchingDiffusion": "models.switching",
    "estimate": "estimation",
    "mean_time_to_failure": "lifetime",
    "minimize": "optimisation",
    "quantile": "quantiles",
    "simulate": "simulation",
    "summarize": "summary",
    "trajectories": "critical",
    "vectorisation": "inspection",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line and the workflow start quickly.
    if name in _HOMES:
        return getattr(import_module(f"rarebench.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"rarebench.{name}")
    raise AttributeError(f"module 'rarebench' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""The methods, a file each.

A method is a function of a model and its options. It checks them, compiles what it needs, and
returns the estimator: a function of a `Run` and n, which makes one replicate.
"""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from rarebench import checks
from rarebench.methods.ams import ams
from rarebench.methods.branching import branching
from rarebench.methods.crude import crude
from rarebench.methods.i2s import i2s
from rarebench.methods.importance_sampling import importance_sampling
from rarebench.methods.ips import ips
from rarebench.methods.outcome import Estimator
from rarebench.methods.restart import restart
from rarebench.methods.sis import sis
from rarebench.methods.splitting import splitting
from rarebench.methods.weighted_ensemble import weighted_ensemble
from rarebench.models.kinds import Model


def auto(model: Model) -> Estimator:
    """The default: splitting, or restart if steady, or ips for a payoff."""
    if model.monitor == "steady":
        return restart(model)
    return splitting(model) if model.payoff is None else ips(model)


METHODS: dict[str, Callable[..., Estimator]] = {
    method.__name__: method
    for method in (
        auto,
        crude,
        splitting,
        i2s,
        ips,
        branching,
        restart,
        ams,
        weighted_ensemble,
        importance_sampling,
        sis,
    )
}


def check_options(method: str, options: Iterable[str]) -> None:
    checks.one_of("method", method, METHODS)
    for name in options:
        owners = [other for other in METHODS if name in default_options(other)]
        if owners and method not in owners:
            raise ValueError(f"unknown option of {method} {name!r}; it is for {', '.join(owners)}")
        checks.one_of(f"option of {method}", name, default_options(method))


def default_options(method: str) -> dict[str, Any]:
    parameters = inspect.signature(METHODS[method]).parameters
    return {name: parameter.default for name, parameter in list(parameters.items())[1:]}

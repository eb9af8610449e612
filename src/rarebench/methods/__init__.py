"""The methods, a file each.

A method is a function of a model and its options. It checks them, compiles what it needs, and
returns the estimator: a function of a `Run` and n, which makes one replicate.
"""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any

from rarebench import checks
from rarebench.methods.ams import ams
from rarebench.methods.auto import auto, static_auto
from rarebench.methods.branching import branching
from rarebench.methods.crude import crude
from rarebench.methods.hybrid import hybrid
from rarebench.methods.i2s import i2s
from rarebench.methods.importance_sampling import importance_sampling
from rarebench.methods.ips import ips
from rarebench.methods.outcome import Estimator
from rarebench.methods.restart import restart
from rarebench.methods.sis import sis
from rarebench.methods.splitting import splitting
from rarebench.methods.static import crude as static_crude
from rarebench.methods.static import importance_sampling as static_sampling
from rarebench.methods.static.cross_entropy import cross_entropy
from rarebench.methods.static.subset import subset
from rarebench.methods.suitability import objection
from rarebench.methods.users.method import Method, UserMethod
from rarebench.methods.weighted_ensemble import weighted_ensemble
from rarebench.models.kinds import Model

# Every method takes these: see `estimation`.
RUN_OPTIONS = ("rtol", "max_cost", "max_seconds", "half_step")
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
        hybrid,
        subset,
        cross_entropy,
    )
}
# The names that stand for another function on a static model.
STATIC_VERSIONS: dict[str, Callable[..., Estimator]] = {
    "auto": static_auto,
    "crude": static_crude.crude,
    "importance_sampling": static_sampling.importance_sampling,
}


def version_for(model: Model | None, method: Method) -> Callable[..., Estimator]:
    if isinstance(method, UserMethod):
        return method
    is_static = model is not None and model.monitor == "static"
    return (METHODS | STATIC_VERSIONS if is_static else METHODS)[method]


def check_options(method: Method, options: Iterable[str], model: Model | None = None) -> None:
    """Without a model, the options of either version of the method pass."""
    options = [name for name in options if name not in RUN_OPTIONS]
    if isinstance(method, UserMethod):
        for name in options:
            checks.one_of(f"option of {method}", name, method.defaults)
        return
    checks.one_of("method", method, METHODS)
    for name in options:
        if model is None and name in _defaults(STATIC_VERSIONS.get(method, METHODS[method])):
            continue
        owners = [
            other
            for other in METHODS
            if name in default_options(other, model) and not (model and objection(model, other))
        ]
        if model and not owners and name in _defaults(subset):
            owners = ["static models"]
        if owners and method not in owners:
            raise ValueError(f"unknown option of {method} {name!r}; it is for {', '.join(owners)}")
        checks.one_of(f"option of {method}", name, default_options(method, model))


def default_options(method: Method, model: Model | None = None) -> dict[str, Any]:
    if isinstance(method, UserMethod):
        return method.defaults
    return _defaults(version_for(model, method))


_signature = functools.lru_cache(inspect.signature)  # each request reads dozens


def _defaults(version: Callable[..., Estimator]) -> dict[str, Any]:
    parameters = _signature(version).parameters
    return {name: parameter.default for name, parameter in list(parameters.items())[1:]}

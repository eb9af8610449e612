"""`estimate`: runs a method's replicates, and gathers them in a Dataset."""

import json
import math
import warnings
from collections.abc import Generator, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rarebench import __version__, checks
from rarebench.blackbox.store import Store
from rarebench.engine import memory
from rarebench.engine.threads import available_threads
from rarebench.methods import (
    METHODS,
    RUN_OPTIONS,
    check_options,
    default_options,
    version_for,
)
from rarebench.methods.auto.contest import Contest
from rarebench.methods.auto.series import Entrant
from rarebench.methods.goal import Goal, goal_of
from rarebench.methods.half_step import halved, with_half_step
from rarebench.methods.outcome import Estimator
from rarebench.methods.suitability import Unsuitable, objection
from rarebench.methods.users.method import Method, find_method
from rarebench.models.kinds import Function, Model, Simulator, check_model
from rarebench.models.static import Static
from rarebench.replication import Replicate, replicate_all
from rarebench.statuses import advice

if TYPE_CHECKING:  # it takes a third of a second to import, and the command line can do without
    import xarray as xr

DEFAULT_N = 10_000
CONVINCING_STALLS = 10


class Runs(NamedTuple):
    """The makings of a Dataset."""

    variables: dict[str, tuple[Any, np.ndarray]]
    indices: range
    attrs: dict[str, Any]

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        runs = xr.Dataset(self.variables, {"replicate": self.indices}, self.attrs)
        runs["status"].attrs = {s: advice(s) for s in runs["status"].values.tolist() if s != "ok"}
        return runs.assign_coords(mode=range(runs.sizes["mode"])) if "mode" in runs.dims else runs


def estimate(
    model: Model,
    method: str | Function = "auto",
    *,
    n: int = DEFAULT_N,
    replicates: int = 1,
    seed: int | None = None,
    threads: int | None = None,
    rtol: float | None = None,
    **options: Any,
) -> "xr.Dataset":
    """Estimates the probability of the model's rare event, in independent runs of n particles.

    With `rtol`, each replicate goes on until its 95% interval is within that share of its estimate,
    or until `max_cost` or `max_seconds` ends it: see docs/auto.md.

    A replicate's numbers depend on the seed and its index alone. Without a seed, one is drawn and
    recorded in the result's attributes. `options` go to the method: see docs/methods.md. A method
    of your own is given as a function or as "file.py:name": see docs/writing-a-method.md.
    """
    if rtol is not None:
        options["rtol"] = rtol
    return make_runs(model, method, options, n, replicates, seed, threads).dataset()


def make_runs(
    model: Model,
    method: str | Function,
    options: Mapping[str, Any],
    n: int = DEFAULT_N,
    replicates: int = 1,
    seed: int | None = None,
    threads: int | None = None,
) -> Runs:
    n, count = checks.whole("n", n), checks.whole("replicates", replicates)
    method = find_method(method)
    if isinstance(method, str) and options.get("store") is not None:
        check_request(model, method, options)
        seed = Store(options["store"], model.score, options.get("trust_store", False)).seed(seed)
    seed = checks.seed(seed)
    threads = available_threads() if threads is None else checks.whole("threads", threads)
    memory.require(2000 * count, f"{count} replicates", "lower replicates")

    done: list[Replicate] = []
    with closing(_start(model, method, options, n, range(count), seed, threads)) as results:
        for result in results:
            done.append(result)
            if len(done) == min(count, CONVINCING_STALLS):
                _refuse_unreachable(done, model, options)
    if all(result.outcome.log_estimate == -math.inf for result in done):
        warnings.warn(_nothing_found(model), RuntimeWarning, stacklevel=3)
    if any(result.outcome.interval.status == "exploded" for result in done):
        warnings.warn(
            "the trials multiplied past max_growth, so a run was stopped and has no estimate. "
            "Lower factor if you gave one. If not, the pilot missed a way up: raise pilot or "
            "max_growth, or use splitting or ams, whose work is fixed",
            RuntimeWarning,
            stacklevel=3,
        )
    for caution in dict.fromkeys(text for result in done for text in result.outcome.cautions):
        warnings.warn(caution, RuntimeWarning, stacklevel=3)
    return _gathered(model, done, range(count), method, options, n, seed)


def run_replicates(
    model: Model,
    method: Method,
    options: Mapping[str, Any],
    *,
    n: int,
    replicates: range,
    seed: int,
    threads: int,
) -> "xr.Dataset":
    """Some of `estimate`'s replicates, with no verdict that would depend on which ones."""
    done = list(_start(model, method, options, n, replicates, seed, threads))
    return _gathered(model, done, replicates, method, options, n, seed).dataset()


def check_request(model: Model, method: str | Function, options: Mapping[str, Any]) -> Estimator:
    """Checks and compiles the model and the method, and simulates nothing."""
    method = find_method(method)
    estimator = _estimator(model, method, options)
    if not isinstance(method, str):
        method.rehearse(model, _own(method, options))
    return estimator


def _estimator(model: Model, method: Method, options: Mapping[str, Any]) -> Estimator:
    check_model(model)
    check_options(method, options)
    own = _own(method, options)
    if not isinstance(method, str):
        method = replace(method, options=own)
    if reason := objection(model, method):
        others = ", ".join(other for other in METHODS if not objection(model, other))
        raise Unsuitable(f"{method} does not suit this model: {reason}. Choose from {others}")
    check_options(method, options, model)
    common = {name: value for name, value in options.items() if name not in own}
    half_step = checks.flag("half_step", common.pop("half_step", False))
    goal = goal_of(model, own.get("max_calls") if model.monitor == "static" else None, **common)
    # Calls may be dear, so even a pilot must fit. That would stunt batches whose points recur.
    if isinstance(model, Static) and common.get("max_cost") and not model._space.is_discrete:
        own["max_calls"] = int(goal.max_cost)

    def pursuing(model: Model, goal: Goal) -> Estimator:
        estimator = version_for(model, method)(model, **own)
        if isinstance(estimator, Contest):
            return replace(estimator, goal=goal)
        if not goal.is_set:
            return estimator
        return Contest(model, [Entrant(str(method), lambda: estimator)], goal)

    if not half_step:
        return pursuing(model, goal)
    return with_half_step(model, *(pursuing(one, goal.shared(2)) for one in (model, halved(model))))


def _own(method: Method, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options for the method itself. A user's may have one with the name of a common one."""
    common = set(RUN_OPTIONS) - set(default_options(method))
    return {name: value for name, value in options.items() if name not in common}


def _start(
    model: Model,
    method: Method,
    options: Mapping[str, Any],
    n: int,
    replicates: range,
    seed: int,
    threads: int,
) -> Generator[Replicate, None, None]:
    estimator = _estimator(model, method, options)
    size = memory.of_particles(n, model)
    room = memory.require(size, f"n = {n}", "lower n, and raise replicates in its place")
    is_pure = _is_pure(model, method, options)
    return replicate_all(estimator, n, replicates, seed, threads, room, is_pure)


def _is_pure(model: Model, method: Method, options: Mapping[str, Any]) -> bool:
    """Whether a run leaves no trace. A user's plain Python might, and a store does."""
    is_plain_python = isinstance(model, Simulator) or model.monitor == "static"
    is_users = not isinstance(method, str) or (is_plain_python and model._origin is None)
    return not is_users and options.get("store") is None


def _nothing_found(model: Model) -> str:
    if model.monitor == "static":
        return (
            f"no point reached the threshold {model.threshold}, so the estimate 0 says little. If "
            "it can be reached at all, use subset, and raise n and any max_calls"
        )
    return (
        f"no path reached the threshold {model.threshold}, so the estimate 0 says little. If "
        "it can be reached at all, raise n, use splitting with adaptive or closer levels, or "
        "give an importance function that rises on the way to the event"
    )


def _refuse_unreachable(done: list[Replicate], model: Model, options: Mapping[str, Any]) -> None:
    outcomes = [result.outcome for result in done]
    stalls = [o.stalled_at for o in outcomes if o.stalled_at is not None]
    if len(stalls) == len(done) and all(o.log_estimate == -math.inf for o in outcomes):
        height = "importance" if options.get("importance") else "score"
        raise ValueError(
            f"the threshold {model.threshold} is out of reach, or too rare for this n: no path got "
            f"there, and the search stalled where the {height} is {max(stalls):.6g}. Check the "
            "threshold, the horizon and stop. If it can be reached, raise n, or give an "
            "importance function that rises by smaller steps on the way to the event"
        )


def _gathered(
    model: Model,
    done: list[Replicate],
    indices: range,
    method: Method,
    options: Mapping[str, Any],
    n: int,
    seed: int,
) -> Runs:
    outcomes = [result.outcome for result in done]
    logs = {
        "estimate": np.array([outcome.log_estimate for outcome in outcomes]),
        "ci_low": np.array([outcome.interval.log_low for outcome in outcomes]),
        "ci_high": np.array([outcome.interval.log_high for outcome in outcomes]),
    }
    if model.payoff is None:  # a probability's interval ends at 1
        logs["ci_high"] = np.minimum(logs["ci_high"], np.maximum(logs["estimate"], 0))
    columns = {
        **{name: np.exp(values) for name, values in logs.items()},
        **{f"log_{name}": values for name, values in logs.items()},
    }
    variables = {name: ("replicate", values) for name, values in columns.items()} | reported(done)
    settings = {"method": str(method), "n": n, "seed": seed}
    settings |= {**default_options(method, model), **options}
    if model.monitor == "static":
        settings["threshold"] = model.threshold
    if method == "i2s" and settings["potential"]:
        del settings["alpha"]
    attrs = {name: _attribute(value) for name, value in settings.items() if value is not None}
    return Runs(variables, indices, {**attrs, "version": __version__})


def reported(done: list[Replicate]) -> dict[str, Any]:
    """The variables that a run has besides its estimate."""
    outcomes = [result.outcome for result in done]
    variables: dict[str, Any] = {
        "status": ("replicate", np.array([outcome.interval.status for outcome in outcomes])),
        "cost": ("replicate", np.array([result.cost for result in done])),
        "seconds": ("replicate", np.array([result.seconds for result in done])),
    }
    kinds = {name: dims for outcome in outcomes for name, (dims, _) in outcome.records.items()}
    for name, dims in kinds.items():
        lacking = dims, np.full([0] * len(dims), math.nan)
        arrays = [outcome.records.get(name, lacking)[1] for outcome in outcomes]
        variables[name] = (("replicate", *dims), _padded(arrays))
    return variables


def _padded(arrays: list[np.ndarray]) -> np.ndarray:
    if arrays[0].dtype.kind == "U":
        return np.array(arrays)
    stack = np.full((len(arrays), *np.max([array.shape for array in arrays], axis=0)), math.nan)
    for i, array in enumerate(arrays):
        stack[slice(i, i + 1), *map(slice, array.shape)] = array
    return stack


def _attribute(value: Any) -> Any:
    """The value in a form that NetCDF can hold."""
    if callable(value):
        return getattr(value, "__qualname__", type(value).__name__)
    if isinstance(value, bool | np.bool_ | PurePath) or (isinstance(value, int) and value >= 2**63):
        return str(value)
    if isinstance(value, str | int | float | np.integer | np.floating):
        return value
    with suppress(TypeError, ValueError):
        if (numbers := np.asarray(value, float)).ndim <= 1:
            return numbers
    with suppress(TypeError, ValueError):  # nested or ragged lists, and mappings
        return json.dumps(value, default=lambda item: np.asarray(item, object).tolist())
    return repr(value)

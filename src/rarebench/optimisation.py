"""`minimize`: the global minimum of a black box."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from rarebench import checks
from rarebench.blackbox.calls import BlackBox, Calls
from rarebench.blackbox.runs import run_all
from rarebench.engine.run import Run
from rarebench.methods.outcome import Interval, Outcome
from rarebench.methods.static.minimisers import MINIMISERS
from rarebench.models.static import Static, check_score

CALLS_PER_DIMENSION = 20_000
SMALLEST_POPULATION = 16


def minimize(
    function: Callable[[np.ndarray], Any],
    bounds: Any,
    method: str = "splitting",
    *,
    seed: int | None = None,
    max_calls: int | None = None,
    n: int | None = None,
    vectorized: bool = False,
    on_error: str = "raise",
    threads: int | None = None,
    store: Any = None,
    trust_store: bool = False,
) -> xr.Dataset:
    """The least value of `function` within `bounds`, a (low, high) pair per coordinate.

    It spends `max_calls`, by default 20,000 per coordinate, and starts afresh whenever its
    population of n has converged. `on_error="skip"` passes over points that have no value.
    """
    from scipy.stats import uniform

    search = MINIMISERS[checks.one_of("method of minimize", method, MINIMISERS)]
    check_score("function", function, vectorized)
    skips = checks.one_of("on_error", on_error, ("raise", "skip")) == "skip"
    low, high = _checked_bounds(bounds)
    free = np.flatnonzero(low < high)
    model = Static(
        inputs=[uniform()] * len(low),
        score=function,
        threshold=0,
        vectorized=vectorized,
        on_error="failed" if skips else "raise",
    )
    budget = CALLS_PER_DIMENSION * len(free) if max_calls is None else max_calls
    box = BlackBox(model, budget, store, trust_store)
    box.remedy = 'To pass over such points, give on_error="skip"'
    # About as many rounds as one search needs to converge.
    usual = max(SMALLEST_POPULATION, int(box.max_calls) // (25 * len(free) + 10))
    n = usual if n is None else checks.whole("n", n, least=SMALLEST_POPULATION)

    def estimator(run: Run, n: int) -> Outcome:
        calls = Calls(box, run, box.max_calls)
        best, least, status = np.full(len(low), math.nan), math.inf, "out_of_calls"
        while calls.left:
            batches, spent = search(n, len(free), run.rng), run.cost
            u = next(batches)
            try:
                while calls.left:
                    x = np.tile(low, (int(min(len(u), calls.left)), 1))
                    x[:, free] += (high - low)[free] * u[: len(x)]
                    values = calls.at(x := np.minimum(x, high))
                    if values.min() < least:
                        best, least = x[values.argmin()], values.min()
                    if len(x) == len(u):
                        u = batches.send(values)
                    else:
                        calls.stop()
            except StopIteration:
                status = "ok"
                if run.cost == spent:  # the box holds no point that has not been tried
                    calls.stop()
        records = {"x": (("input",), best), "value": ((), np.array(least))}
        status = status if least < math.inf else "extinct"
        return Outcome(0, Interval(0, 0, status), records | calls.records())

    result = run_all(box, estimator, n, 1, seed, threads).isel(replicate=0, drop=True)
    return result.assign_attrs(method=method, max_calls=box.max_calls)


def _checked_bounds(bounds: Any) -> np.ndarray:
    pairs = np.transpose([bounds.lb, bounds.ub]) if hasattr(bounds, "lb") else bounds
    try:
        box = np.array(pairs, dtype=float)
    except (TypeError, ValueError):
        box = np.empty(0)
    if box.ndim != 2 or box.shape[1] != 2 or not len(box):
        raise ValueError(f"bounds must be a (low, high) pair per coordinate, not {bounds!r}")
    for i, (low, high) in enumerate(box.tolist()):
        if not 0 <= high - low < math.inf:
            raise ValueError(f"bounds[{i}] must be finite, with low <= high; it is {low, high}")
    if (box[:, 0] == box[:, 1]).all():
        raise ValueError("bounds leave nothing to search: each low equals its high")
    return box.T

"""`mean_time_to_failure` of a regenerative model (Lezaud, Krystul and Blom, 2003, section 4.1)."""

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from rarebench import checks
from rarebench.engine.particles import Particles
from rarebench.engine.processes import stepping_process
from rarebench.engine.run import Run
from rarebench.engine.threads import Pool, Team, available_threads
from rarebench.estimation import DEFAULT_N, estimate
from rarebench.models.kinds import Model, check_model
from rarebench.summary import summarize

FEWEST_CYCLES = 1000


def mean_time_to_failure(
    model: Model,
    method: str = "auto",
    *,
    n: int = DEFAULT_N,
    replicates: int = 1,
    seed: int | None = None,
    threads: int | None = None,
    **options: Any,
) -> xr.Dataset:
    """The mean length of a cycle, over the probability that a cycle meets the event.

    A path of the model is one cycle: `stop` must be true where the process starts afresh.
    The arguments are those of `estimate`, which finds the probability. Plain paths give the length.
    """
    check_model(model)
    if model.stop is None or model.horizon is not None or model.payoff is not None:
        raise ValueError(
            "a mean time to failure needs a model of one cycle: a stop that is true where the "
            "process starts afresh, and neither a horizon nor a payoff"
        )
    seed = checks.seed(seed)
    runs = estimate(
        model, method, n=n, replicates=replicates, seed=seed, threads=threads, **options
    )
    p = {name: value.item() for name, value in summarize(runs).items()}

    process, count = stepping_process(model), runs.sizes["replicate"]
    size = max(int(n), math.ceil(FEWEST_CYCLES / count))

    def moments(run: Run) -> np.ndarray:
        team.join()
        sums = np.zeros(2)
        for batch in range(count):
            cycles = process.start(size, run.rng)
            starts = cycles.state.copy()
            run.advance(process, cycles)
            if batch == 0:
                _check_return(starts, cycles)
            sums += cycles.time.mean(), np.square(cycles.time).mean()
        return sums / count

    with Pool(1) as pool, Team(int(threads or available_threads())) as team:
        run = Run(seed, count, team)  # the first index that no replicate has
        length, square = pool.submit(moments, run).result()

    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.sqrt(np.nan_to_num(max(square / length**2 - 1, 0)) / (size * count - 1))
        reach, log_time = special.ndtri(0.975) * error, np.log(length) - p["log_mean"]
        logs = {
            "mean_time": log_time,
            "ci_low": log_time - np.hypot(reach, p["log_ci_high"] - p["log_mean"]),
            "ci_high": log_time + np.hypot(reach, p["log_mean"] - p["log_ci_low"]),
        }
    with np.errstate(over="ignore"):
        scalars = {name: np.exp(log) for name, log in logs.items()}
    scalars |= {f"log_{name}": log for name, log in logs.items()}
    scalars |= {"probability": p["mean"], "cycle_length": length, "status": p["status"]}
    return xr.Dataset(scalars | {"cost": runs["cost"].sum().item() + run.cost}, attrs=runs.attrs)


def _check_return(starts: np.ndarray, cycles: Particles) -> None:
    """Cycles that all start at one state and all end at another leave a part of the time out."""
    ends = cycles.state[~cycles.hit]
    are_points = len(ends) and (starts == starts[0]).all() and (ends == ends[0]).all()
    if are_points and (ends[0] != starts[0]).any():
        warnings.warn(
            f"cycles start at {tuple(starts[0].tolist())} and end at {tuple(ends[0].tolist())}, so "
            "the time from an end to the next start is not counted. Start them where they end",
            RuntimeWarning,
            stacklevel=1,
        )

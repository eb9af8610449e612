"""`mean_time_to_failure` of a regenerative model (Lezaud, Krystul and Blom, 2003, section 4.1)."""

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from rarebench import checks
from rarebench.engine.particles import Particles
from rarebench.engine.process import Process
from rarebench.engine.processes import stepping_process
from rarebench.engine.run import Run
from rarebench.engine.threads import Pool, Team, available_threads
from rarebench.estimation import DEFAULT_N, estimate
from rarebench.models.kinds import Model, check_dynamic
from rarebench.summary import summarize

BATCH = 4096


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
    check_dynamic(model)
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

    count, cost = runs.sizes["replicate"], runs["cost"].sum().item()
    process = stepping_process(model)
    with Pool(1) as pool, Team(int(threads or available_threads())) as team:
        run = Run(seed, count, team)  # the first index that no replicate has
        length, error, is_even = pool.submit(_cycles, run, team, process, cost / 4).result()

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        reach, log_length = special.ndtri(0.975) * error, np.log(length)
        logs = {"mean_time": log_length - p["log_mean"]}
        for end, sign, other in (("ci_low", -1, "log_ci_high"), ("ci_high", 1, "log_ci_low")):
            gap = abs(p[other] - p["log_mean"])
            # The two errors are independent, so together they reach only so much further.
            further = np.hypot(reach, gap) - gap if gap < math.inf else reach
            logs[end] = log_length - p[other] + sign * further
        scalars = {name: np.exp(log) for name, log in logs.items()}
    status = "long_cycles" if p["status"] == "ok" and not is_even else p["status"]
    scalars |= {f"log_{name}": log for name, log in logs.items()}
    scalars |= {"probability": p["mean"], "cycle_length": length, "status": status}
    return xr.Dataset(scalars | {"cost": cost + run.cost}, attrs=runs.attrs)


def _cycles(run: Run, team: Team, process: Process, budget: float) -> tuple[float, float, bool]:
    """The mean length, its relative error, and whether no one cycle has much of a part in it."""
    team.join()
    count, total, squares, longest = 0, 0.0, 0.0, 0.0
    while not count or (total and run.cost < budget):
        cycles = process.start(BATCH, run.rng)
        starts = cycles.state.copy()
        run.advance(process, cycles)
        if not count:
            _check_return(starts, cycles)
        count, total = count + BATCH, total + cycles.time.sum()
        squares, longest = squares + cycles.time @ cycles.time, max(longest, cycles.time.max())
    variance = max(squares / total**2 - 1 / count, 0) if total else 0
    return total / count, math.sqrt(variance), longest <= 0.05 * total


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

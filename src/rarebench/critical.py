"""`trajectories`: whole paths under the law conditioned on the rare event."""

import math
import warnings
from typing import Any, cast

import numpy as np
import xarray as xr

from rarebench import checks
from rarebench.engine import memory
from rarebench.engine.particles import Particles, joined
from rarebench.engine.process import Process
from rarebench.engine.run import Run
from rarebench.engine.threads import Pool, Team, available_threads
from rarebench.engine.weights import effective_size, shares
from rarebench.estimation import DEFAULT_N, check_request
from rarebench.methods import RUN_OPTIONS
from rarebench.methods.fixed_effort import FixedEffort
from rarebench.methods.history import History
from rarebench.methods.outcome import tuned
from rarebench.methods.visits import with_visits
from rarebench.models.kinds import Model, check_dynamic


def trajectories(
    model: Model,
    method: str = "splitting",
    *,
    n: int = DEFAULT_N,
    paths: int = 1000,
    seed: int | None = None,
    threads: int | None = None,
    **options: Any,
) -> xr.Dataset:
    """Weighted paths that meet the event: at most `paths` of the hits of one run of n particles.

    The run is the first replicate of `estimate` with the same arguments. Its method must climb
    levels: "splitting", "i2s", or "ips" with `levels`.
    """
    n, most, seed = checks.whole("n", n), checks.whole("paths", paths), checks.seed(seed)
    threads = available_threads() if threads is None else checks.whole("threads", threads)
    check_dynamic(model)
    if given := [name for name in RUN_OPTIONS if options.get(name)]:
        raise ValueError(f"trajectories makes one run of n particles: leave {given[0]} out")
    method = "splitting" if method == "auto" else method
    estimator = check_request(model, method, options)
    at_levels = method in ("splitting", "i2s") or (
        method == "ips" and options.get("levels") is not None
    )
    if not isinstance(estimator, FixedEffort) and not at_levels:
        raise ValueError(f"{method} keeps no ancestry: use splitting, i2s, or ips with levels")
    memory.require(memory.of_particles(n, model), f"n = {n}", "lower n")

    cautions: list[str] = []

    def sample(run: Run) -> xr.Dataset:
        team.join()
        climber = cast(FixedEffort, tuned(estimator, run, n))
        outcome, history = climber.climb(run, n, lineage=True)
        outcome = with_visits(outcome, run, n)
        cautions.extend(outcome.cautions)
        if outcome.log_estimate == -math.inf:
            raise ValueError(
                f"no path reached the threshold {model.threshold}, so there is none to show. If it "
                "can be reached at all, raise n, or use closer levels"
            )
        hits, weights = np.arange(len(history.log_hits)), shares(history.log_hits)
        if len(hits) > most:
            chosen = run.select(history.log_hits, most, "systematic")
            hits, counts = np.unique(chosen, return_counts=True)
            weights = counts / most
        whole, ancestors = _replay(climber.process, history, hits)
        with np.errstate(divide="ignore"):
            families = effective_size(np.log(np.bincount(ancestors, weights)))
        return _on_grid(climber.process, whole).assign(
            weight=("path", weights),
            ancestor=("path", ancestors),
            effective_ancestors=families,
            estimate=math.exp(outcome.log_estimate),
            log_estimate=outcome.log_estimate,
            status=outcome.interval.status,
        )

    with Pool(1) as pool, Team(threads) as team:  # the main thread stays free for Ctrl-C
        dataset = pool.submit(sample, Run(seed, 0, team)).result()
    for caution in cautions:
        warnings.warn(caution, RuntimeWarning, stacklevel=2)
    return dataset.assign_attrs(method=method, n=n, seed=str(seed), threshold=model.threshold)


def _replay(
    process: Process, history: History, hits: np.ndarray
) -> tuple[list[list[Particles]], np.ndarray]:
    """Each hit's path as a list of passages, and its start. A shared passage is replayed once."""
    lines = [hits]
    for parents, _ in reversed(history.descents):
        lines.insert(0, parents[lines[0]])
    starts = joined(history.starts)[lines[0]]
    whole = [[starts[np.array([i])]] for i in range(len(hits))]

    last = np.array([-1])
    for level, (_, keys), line in zip(
        [*history.levels[:-1], math.inf], history.descents, lines[1:], strict=True
    ):
        distinct, firsts, which = np.unique(line, return_index=True, return_inverse=True)
        entrances = joined([whole[i][-1][last] for i in firsts])
        passages = process.trace(entrances, level, keys[distinct])
        for path, j in zip(whole, which, strict=True):
            if len(passages[j]):
                path.append(passages[j])
    return whole, lines[0]


def _on_grid(process: Process, whole: list[list[Particles]]) -> xr.Dataset:
    """An exact passage ends between two steps, and is shown at the later one."""
    ends = np.array([path[-1].time[-1] for path in whole])
    steps, dimension = math.ceil(ends.max() / process.step_length - 1e-6) + 1, whole[0][0].dimension
    memory.require(16 * len(whole) * steps * (1 + dimension), f"{len(whole)} paths", "lower paths")
    grid = np.full((len(whole), steps, 1 + dimension), math.nan)
    for row, passages in zip(grid, whole, strict=True):
        path = joined(passages)
        places = np.ceil(path.time / process.step_length - 1e-6).astype(int)
        latest = np.flatnonzero(np.diff(places, append=-1))
        row[places[latest]] = np.column_stack([process.score_of(path), path.state])[latest]

    variables = {"score": (("path", "time"), grid[..., 0]), "hitting_time": ("path", ends)}
    variables |= process.model._named(grid[..., 1:], "path", "time")
    times = np.arange(steps) * process.step_length
    return xr.Dataset(variables, {"path": range(len(whole)), "time": times})

"""Runs of a black box whose result is not a probability."""

from typing import Any

import xarray as xr

from rarebench import __version__, checks
from rarebench.blackbox.calls import BlackBox
from rarebench.engine import memory
from rarebench.engine.threads import available_threads
from rarebench.estimation import reported
from rarebench.methods.outcome import Estimator
from rarebench.replication import replicate_all


def run_all(
    box: BlackBox, estimator: Estimator, n: Any, replicates: Any, seed: Any, threads: Any
) -> xr.Dataset:
    """The records, status, cost and seconds of each replicate."""
    n, indices = checks.whole("n", n), range(checks.whole("replicates", replicates))
    threads = available_threads() if threads is None else checks.whole("threads", threads)
    room = memory.require(memory.of_particles(n, box.model), f"n = {n}", "lower n")
    seed = box.store.seed(seed) if box.store else checks.seed(seed)
    done = list(replicate_all(estimator, n, indices, seed, threads, at_once=room))
    attrs = {"n": n, "seed": seed if seed < 2**63 else str(seed), "version": __version__}
    return xr.Dataset(reported(done), {"replicate": indices}, attrs)

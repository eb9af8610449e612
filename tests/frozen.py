"""Runs that share a pilot, for the tests of what pilots learn."""

import numpy as np
import xarray as xr

from rarebench.engine.run import Run
from rarebench.engine.threads import Team
from rarebench.methods import METHODS
from rarebench.methods.outcome import tuned


def frozen_runs(model, method, n, pilots, each, **options):
    """Several runs after each of a few pilots, since the pilots take most of the time."""
    estimator, logs = METHODS[method](model, **options), []
    with Team(1) as team:
        team.join()
        for index in range(pilots):
            run = Run(1, index, team)
            frozen = tuned(estimator, run, n)
            logs += [frozen(run, n).log_estimate for _ in range(each)]
    return xr.Dataset({"estimate": ("replicate", np.exp(logs))})


def variance(runs, exact, n):
    return n * np.mean((runs["estimate"].values / exact - 1) ** 2)

"""How often the filter's interval holds the exact risk, and what a run costs.

python benchmarks/filter_coverage.py [RUNS] [N]
"""

import math
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from tabulate import tabulate

import rarebench as rb

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))  # where the exact filters are
import forward
import kalman


def linear(case, times, values):
    return case.filter, times, values, case.risks(times, values)[-1]


def switching(times, values):
    model = forward.plant(1e-9)
    exact = list(forward.forward(model, 1e-9, times, values, 0.2))[-1][-1]
    return partial(rb.Filter, model, sigma=0.2, threads=1), times, values, exact


SLOW = [0.9, -1.7, 0.4, math.nan, 2.2, -2.5, 0.3, -1.1, -0.2]
CASES = {
    "slow walk, poor sensor": linear(kalman.walk(4.0, 2.0), np.arange(4, 37, 4), SLOW),
    "Ornstein–Uhlenbeck, path event": linear(
        kalman.ornstein_uhlenbeck(4.4, 0.3, dt=0.1), [0.3, 0.8], [0.2, 1.1]
    ),
    "oscillator, velocity unseen": linear(
        kalman.tracker(3.3, 1.0, spring=1), [1, 2, 3], [0.5, -0.4, 0.1]
    ),
    "drifting track, velocity unseen": linear(
        kalman.tracker(6.0, 1.0), np.arange(1, 8), [0.4, -0.8, 0.3, 1.1, -0.6, 0.2, -0.1]
    ),
    "failure at the rate 1e-9": switching([0.5, 2.5], [0.1, -0.2]),
}


def measure(make, times, values, exact, runs, n):
    began = time.process_time()
    results = [make(n=n, seed=seed).update(times, values, risk="last") for seed in range(runs)]
    last = (
        xr.concat(results, "run").isel(time=-1).drop_dims(["coordinate", "mode"], errors="ignore")
    )
    last = last.to_pandas()
    covered, ok = (last.ci_low <= exact) & (exact <= last.ci_high), last.status == "ok"
    ratios = last.risk / exact
    return {
        "exact": f"{exact:.2e}",
        "mean / exact": f"{ratios.mean():.3f} ± {ratios.sem():.3f}",
        "rSTD": f"{ratios.std():.2f}",
        "covered": f"{covered.sum()} of {runs}",
        "covered if ok": f"{(covered & ok).sum()} of {ok.sum()}",
        "CPU s": f"{(time.process_time() - began) / runs:.2f}",
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    runs, n = [*map(int, sys.argv[1:]), *(100, 10_000)[len(sys.argv) - 1 :]]
    rows = [{"model": name, **measure(*case, runs, n)} for name, case in CASES.items()]
    print(tabulate(rows, "keys", "github", disable_numparse=True))

"""Runs and summaries of a study that was never simulated, for the tests of what presents them."""

import numpy as np
import xarray as xr

from rarebench import theory
from rarebench.study.columns import grid_coordinates
from rarebench.study.document import read_document
from rarebench.study.grid import Study
from rarebench.study.storage import provenance
from rarebench.study.summary import summarize_study

OWN = """\
import dataclasses, rarebench as rb

def model(**parameters):
    return dataclasses.replace(rb.models.gaussian_walk(1))  # which has no exact answer
"""


def study_of(folder, text, encoding="utf-8"):
    """Not checked. It may use own.py:model, which takes any parameters."""
    (folder / "own.py").write_text(OWN)
    path = folder / "study.yaml"
    path.write_bytes(text.encode(encoding))
    return Study(read_document(path).content, path)


def runs_of(study, logs, costs=1000, status="ok"):
    """`logs` has a row per cell. A NaN is a run that exploded."""
    status = np.select([np.isnan(logs), np.isinf(logs)], ["exploded", "extinct"], status)
    cost = np.broadcast_to(np.reshape(costs, (-1, 1)), logs.shape)
    given = {"log_estimate": logs, "log_ci_low": logs, "log_ci_high": logs, "status": status}
    given |= {"cost": cost, "seconds": 1 / cost}
    grid = grid_coordinates(study)
    return xr.Dataset(
        {name: (("cell", "replicate"), values) for name, values in given.items()},
        coords={**grid.coords, "replicate": np.arange(study.seeds)},
        attrs=provenance() | grid.attrs | {"study": study.name, "seed": study.seed},
    )


def likely_logs(study):
    """Unbiased estimates, of 1e-6 where there is no exact answer, with unlike spreads."""

    def log_exact(model):
        try:
            return theory.log_probability(study.build(model))
        except ValueError:
            return np.log(1e-6)

    answers = {model: log_exact(model) for model in study.models}
    sizes = {method: 40 + 30 * (i % 7) for i, method in enumerate(study.methods)}
    shapes = np.array([[cell.n / sizes[cell.method] + 4] for cell in study.cells])
    noise = np.random.default_rng(1).gamma(shapes, 1 / shapes, (len(shapes), study.seeds))
    return np.log(noise) + [[answers[cell.model]] for cell in study.cells]


def results_of(study, logs=None, errors=None, **more):
    """The summary and the runs. `errors` holds the message of each failed cell, by its number."""
    logs = likely_logs(study) if logs is None else logs
    failed = xr.DataArray([i in (errors or {}) for i in range(len(logs))], dims="cell")
    runs = runs_of(study, logs, **more)
    runs = runs.where(~failed).assign(status=runs.status.where(~failed, "failed"))
    messages = ("cell", [(errors or {}).get(i, "") for i in range(len(logs))])
    runs = runs.assign(error=messages)
    return summarize_study(study, runs).assign(error=messages), runs

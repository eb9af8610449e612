"""A row of statistics per cell, with the theory beside them where there is one."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from rarebench import theory
from rarebench.study import statistics, work
from rarebench.study.columns import STATISTICS, grid_coordinates
from rarebench.study.grid import Choice, Study
from rarebench.study.storage import RUN_DIMENSIONS
from rarebench.summary import summarize


def summarize_study(study: Study, runs: xr.Dataset) -> xr.Dataset:
    @cache
    def log_exact(model: Choice) -> float:
        return known(theory.log_probability, study.build(model))

    @cache
    def variance(model: Choice, method: Choice) -> float:
        return known(theory.relative_variance, study.build(model), method.name, **method.arguments)

    scalars = runs.drop_dims(set(runs.dims) - RUN_DIMENSIONS).reset_coords(drop=True).load()
    rows = [
        _measure(scalars.isel(cell=i, drop=True), cell.n, log_exact(cell.model), study.seed)
        | {"variance_theory": variance(cell.model, cell.method)}
        for i, cell in enumerate(study.cells)
    ]
    for i, (row, basis) in enumerate(zip(rows, work.bases(study, rows), strict=True)):
        row["work_basis"] = basis
        for unit in work.UNITS:
            row |= work.columns(row, unit, scalars.log_estimate[i], scalars[unit][i], study.seed)
    grid = grid_coordinates(study)
    return xr.Dataset(
        {name: ("cell", [row[name] for row in rows]) for name in STATISTICS},
        coords=grid.coords,
        attrs=runs.attrs | grid.attrs,
    )


def known(formula: Callable[..., float], *arguments: Any, **options: Any) -> float:
    """The theory's answer, or NaN where it has none."""
    try:
        return formula(*arguments, **options)
    except ValueError:
        return np.nan


def _measure(runs: xr.Dataset, n: int, log_exact: float, seed: int) -> dict[str, Any]:
    logs = runs.log_estimate.values
    rstd = statistics.bootstrap(statistics.rstd, [statistics.relative(logs)], seed)
    variance = statistics.relative_variance(logs, log_exact, seed)
    return {str(name): value.item() for name, value in summarize(runs).items()} | {
        "n": n,
        "seeds": len(logs),
        "exact": np.exp(log_exact),
        "log_exact": log_exact,
        "rstd_low": rstd.low,
        "rstd_high": rstd.high,
        "variance_empirical": n * variance.value,
        "variance_low": n * variance.low,
        "variance_high": n * variance.high,
        "variance_error": n * variance.error,
        "coverage": statistics.coverage(runs.log_ci_low.values, runs.log_ci_high.values, log_exact),
        "cost": runs.cost.values.mean(),
        "seconds": runs.seconds.values.mean(),
        "sound": int((runs.status == "ok").sum()),
        "extinct": int(np.isneginf(logs).sum()),
    }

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
from rarebench.summary import summarize

MEASURED = ("log_estimate", "log_ci_low", "log_ci_high", "status", "cost", "seconds")
NO_EXACT = "no exact answer"


def summarize_study(study: Study, runs: xr.Dataset) -> xr.Dataset:
    seed = study.seed

    @cache
    def log_exact(model: Choice) -> float:
        return known(theory.log_probability, study.build(model))

    @cache
    def variance(model: Choice, method: Choice) -> float:
        return known(theory.relative_variance, study.build(model), method.name, **method.arguments)

    values = {name: runs[name].values for name in MEASURED}
    errors = runs["error"].values if "error" in runs else [""] * len(study.cells)
    rows = [
        _measure({name: v[i] for name, v in values.items()}, cell.n, log_exact(cell.model), seed)
        | {"variance_theory": variance(cell.model, cell.method), "error": str(errors[i])}
        for i, cell in enumerate(study.cells)
    ]
    for i, (row, basis) in enumerate(zip(rows, work.bases(study, rows), strict=True)):
        row["work_basis"] = basis
        for unit in work.UNITS:
            row |= work.columns(row, unit, values["log_estimate"][i], values[unit][i], seed)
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


def _measure(runs: dict[str, np.ndarray], n: int, log_exact: float, seed: int) -> dict[str, Any]:
    logs, failed = runs["log_estimate"], runs["status"][0] == "failed"
    rstd, variance = statistics.spread(logs, log_exact, seed)
    ends, ok = (runs["log_ci_low"], runs["log_ci_high"]), runs["status"] == "ok"
    trust = {"coverage": statistics.coverage(*ends, log_exact)}
    trust |= statistics.trust(*ends, ok, log_exact, rstd.value)
    if failed or (runs["status"] == "no_interval").any():
        trust = dict.fromkeys(trust, np.nan)
    overall = summarize(xr.Dataset({name: ("replicate", runs[name]) for name in MEASURED[:4]}))
    return {str(name): value.values.item() for name, value in overall.variables.items()} | {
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
        **trust,
        "cost": np.nan if failed else runs["cost"].mean(),
        "seconds": runs["seconds"].mean(),
        "sound": int(np.isin(runs["status"], ("ok", "no_interval")).sum()),
        "extinct": int(np.isneginf(logs).sum()),
        "exact_note": NO_EXACT if np.isnan(log_exact) else "",
    }

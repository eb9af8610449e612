"""The grid as columns over the cells, one per parameter and option."""

import json
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from rarebench.study.grid import Choice, Study

TRUST = ("ok_share", "ok_missed", "width_ratio")
STATISTICS = (
    *("seeds", "exact", "mean", "ci_low", "ci_high", "rstd", "variance_empirical"),
    *("variance_theory", "coverage", "cost", "seconds", "status", "extinct"),
    *("log_exact", "log_mean", "log_ci_low", "log_ci_high", "rstd_low", "rstd_high"),
    *("variance_low", "variance_high", "variance_error"),
    *("work_cost", "work_cost_low", "work_cost_high"),
    *("work_seconds", "work_seconds_low", "work_seconds_high", "work_basis"),
    *("exact_note", "error"),
    *TRUST,
)
RESERVED = ("model", "method", "n", "cell", "rstd_theory", "log_estimates", *STATISTICS)


def grid_coordinates(study: Study, taken: Iterable[Hashable] = ()) -> xr.Dataset:
    """Coordinates on `cell`, under names that are not `taken`."""
    used = {*RESERVED, *taken}
    models, methods = [cell.model for cell in study.cells], [cell.method for cell in study.cells]
    options = _columns(methods, "option", "method_", used)
    settings = _columns(models, "parameter", "model_", used | set(options)) | options
    fixed = {
        "cell": np.arange(len(study.cells)),
        "model": ("cell", [model.name for model in models]),
        "method": ("cell", [method.name for method in methods]),
        "n": ("cell", [cell.n for cell in study.cells]),
    }
    # NetCDF does not keep the order of coordinates.
    return xr.Dataset(coords=fixed | settings, attrs={"settings": " ".join(settings)})


def _columns(choices: list[Choice], kind: str, prefix: str, used: set[Hashable]) -> dict[str, Any]:
    written = {name: "study" for choice in choices for name in choice.arguments}
    sources = written | {n: written.get(n, "default") for c in choices for n in c.defaults}
    columns: dict[str, Any] = {}
    for name, source in sources.items():
        values = [choice.settings.get(name) for choice in choices]
        if any(value is not None for value in values):
            column = name
            while column in used or column in columns or (column != name and column in sources):
                column = prefix + column
            columns[column] = ("cell", _array(values), {"kind": kind, "source": source})
    return columns


def _array(values: list[Any]) -> np.ndarray:
    """Numbers with NaN for a blank, or else text with "" for a blank."""
    kinds = {type(value) for value in values}
    if kinds == {int} and max(map(abs, values)) < 2**63:
        return np.array(values)
    if kinds <= {int, float, type(None)}:
        return np.array(values, dtype=float)
    return np.array(list(_texts(values)))


def _texts(values: list[Any]) -> Iterable[str]:
    for value in values:
        if value is None or isinstance(value, str):
            yield value or ""
        else:
            yield json.dumps(value, ensure_ascii=False)

"""Gathers the runs of a study from its batches."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rarebench.study.columns import grid_columns
from rarebench.study.fingerprints import cell_keys
from rarebench.study.grid import Study
from rarebench.study.simulation import join_runs
from rarebench.study.storage import provenance


def gather(study: Study, batches: list[xr.Dataset]) -> xr.Dataset:
    """The runs over (cell, replicate). They are found by label, so the cut does not matter."""
    stored = join_runs(batches)
    keys = list(cell_keys(study).values())
    labels = pd.MultiIndex.from_arrays([stored.key.values, stored.replicate.values])
    rows = labels.get_indexer(pd.MultiIndex.from_product([keys, range(study.seeds)]))
    if (rows < 0).any():
        raise LookupError(f"the batches lack {(rows < 0).sum()} of the study's runs")
    where = xr.DataArray(rows.reshape(len(keys), study.seeds), dims=("cell", "replicate"))
    runs = stored.drop_vars(["key", "replicate"]).isel(run=where)

    grid: dict[str, Any] = {
        "cell": np.arange(len(keys)),
        "replicate": np.arange(study.seeds),
        "key": ("cell", keys),
        "model": ("cell", [cell.model.name for cell in study.cells]),
        "method": ("cell", [cell.method.name for cell in study.cells]),
        "n": ("cell", [cell.n for cell in study.cells]),
    }
    columns = grid_columns(study, taken=list(map(str, [*runs.variables, *runs.dims])))
    for name, (values, kind, written) in columns.items():
        grid[name] = ("cell", values, {"kind": kind, "source": "study" if written else "default"})
    runs = runs.assign_coords(grid)
    runs.attrs = provenance() | {
        "cpu": "; ".join(sorted({batch.attrs["cpu"] for batch in batches})),
        "study": study.name,
        "seed": study.seed,
        "settings": " ".join(columns),
    }
    return runs

"""Gathers the runs of a study from its batches."""

import numpy as np
import pandas as pd
import xarray as xr

from rarebench.study.columns import grid_coordinates
from rarebench.study.fingerprints import cell_keys
from rarebench.study.grid import Study
from rarebench.study.simulation import join_runs
from rarebench.study.storage import provenance


def gather(study: Study, batches: list[xr.Dataset]) -> xr.Dataset:
    """The runs over (cell, replicate). They are found by label, so the cut does not matter."""
    stored = join_runs(batches)
    keys = list(cell_keys(study).values())
    labels = pd.MultiIndex.from_arrays([stored.cell_key.values, stored.replicate.values])
    rows = labels.get_indexer(pd.MultiIndex.from_product([keys, range(study.seeds)]))
    if (rows < 0).any():
        raise LookupError(f"the batches lack {(rows < 0).sum()} of the study's runs")
    where = xr.DataArray(rows.reshape(len(keys), study.seeds), dims=("cell", "replicate"))
    runs = stored.drop_vars(["cell_key", "replicate"]).isel(run=where)

    runs = runs.assign_coords(replicate=np.arange(study.seeds), cell_key=("cell", keys))
    grid = grid_coordinates(study, taken=[*runs.variables, *runs.dims])
    runs = runs.assign_coords(grid.coords)
    runs.attrs = (
        provenance()
        | grid.attrs
        | {
            "cpu": "; ".join(sorted({batch.attrs["cpu"] for batch in batches})),
            "study": study.name,
            "seed": study.seed,
        }
    )
    return runs

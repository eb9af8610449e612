"""Gathers the runs of a study from its batches. They are found by label, so no cut matters."""

import itertools
import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from rarebench.study.columns import grid_coordinates
from rarebench.study.fingerprints import cell_keys
from rarebench.study.grid import Study
from rarebench.study.layout import blank
from rarebench.study.storage import COMPRESSION, atomic, dump, open_result, provenance, writing

GRID = ("cell", "replicate")
ESTIMATES = [f"{log}{name}" for log in ("", "log_") for name in ("estimate", "ci_low", "ci_high")]
# Every run has these, so they are there even if every cell failed.
STANDARD = dict.fromkeys(ESTIMATES, float) | {"status": object, "cost": int, "seconds": float}
CHUNK_VALUES, CHUNK_SIDE = 2**15, 128


def gather(study: Study, batches: list[xr.Dataset]) -> xr.Dataset:
    """The runs over (cell, replicate), in memory."""
    grid = _Grid(study, list(cell_keys(study).values()), {})
    runs = grid.scalars(batches)
    records = {name: np.full(grid.shape(dims), np.nan) for name, dims in grid.records.items()}
    grid.fill(records, batches)
    return runs.assign({name: ((*GRID, *grid.records[name]), v) for name, v in records.items()})


def write_runs(
    study: Study, keys: list[str], errors: Mapping[str, str], batches: list[Path], path: Path
) -> xr.Dataset:
    """The same in a file, but returned without the methods' records, which may not fit in memory.

    A cell whose key is in `errors` is left blank: the runs that did not fail are a biased sample.
    """
    grid = _Grid(study, keys, errors)
    runs = grid.scalars(_opened(batches))
    with atomic(path) as partial:
        dump(runs, partial)
        with writing(partial), netCDF4.Dataset(partial, "a") as file:
            records = {name: _create(file, name, dims) for name, dims in grid.records.items()}
            grid.fill(records, _opened(batches))
    return runs


class _Grid:
    def __init__(self, study: Study, keys: list[str], errors: Mapping[str, str]) -> None:
        self.records: dict[str, tuple[Any, ...]] = {}  # the further dimensions of each
        self._study, self._keys, self._errors = study, keys, errors
        self._rows = {key: row for row, key in enumerate(keys) if key not in errors}
        self._sizes: dict[str, int] = {}
        self._names: dict[tuple[Any, ...], str] = {}

    def shape(self, dims: Iterable[str] = ()) -> tuple[int, ...]:
        return len(self._keys), self._study.seeds, *(self._sizes[dim] for dim in dims)

    def scalars(self, batches: Iterable[xr.Dataset]) -> xr.Dataset:
        """The variables that have one value a run. On the way it finds what `records` there are."""
        arrays = {name: blank(self.shape(), np.empty(0, kind)) for name, kind in STANDARD.items()}
        found, processors = np.zeros(self.shape(), bool), set()
        for batch in batches:
            runs, rows, replicates = self._places(batch)
            if not len(runs):
                continue
            found[rows, replicates] = True
            processors.add(batch.attrs["cpu"])
            self._note_records(batch)
            for name, variable in batch.data_vars.items():
                if variable.ndim == 1:
                    if name not in arrays:
                        arrays[str(name)] = blank(self.shape(), variable)
                    arrays[str(name)][rows, replicates] = variable.values[runs]
        failed = np.array([key in self._errors for key in self._keys])
        if missing := (~found[~failed]).sum():
            raise LookupError(f"the batches lack {missing} of the study's runs")
        arrays["status"][failed] = "failed"
        arrays["status"] = arrays["status"].astype(str)
        self._name_records(arrays)
        return self._labelled(arrays, processors)

    def fill(self, records: Mapping[str, Any], batches: Iterable[xr.Dataset]) -> None:
        """Copies the records into arrays, or into the variables of a file."""
        for batch in batches:
            runs, rows, replicates = self._places(batch)
            if not len(runs):
                continue
            ends = (np.diff(rows) != 0) | (np.diff(replicates) != 1) | (np.diff(runs) != 1)
            stretches = list(itertools.pairwise([0, *(np.flatnonzero(ends) + 1), len(runs)]))
            for name, dims in _records(batch):
                values = batch[name].values[:, *(slice(self._sizes[dim]) for dim in dims)]
                target, rest = records[self._names[name, dims]], [*map(slice, values.shape[1:])]
                for first, stop in stretches if values.size else ():
                    place = slice(replicates[first], replicates[stop - 1] + 1)
                    target[rows[first], place, *rest] = values[runs[first] : runs[stop - 1] + 1]

    def _places(self, batch: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which runs of the batch the study wants, and the cell and the replicate of each."""
        rows = np.array([self._rows.get(key, -1) for key in batch["cell_key"].values.tolist()])
        replicates = batch["replicate"].values
        runs = np.flatnonzero((rows >= 0) & (replicates < self._study.seeds))
        return runs, rows[runs], replicates[runs]

    def _note_records(self, batch: xr.Dataset) -> None:
        for piece in json.loads(batch.attrs["pieces"]):
            if piece["key"] in self._rows and piece["start"] < self._study.seeds:
                for dim, size in piece["sizes"].items():
                    self._sizes[dim] = max(self._sizes.get(dim, 0), size)
        self._names |= {(name, dims): name for name, dims in _records(batch)}

    def _name_records(self, scalars: Iterable[str]) -> None:
        """Two methods may give one name to records of unlike dimensions."""
        uses = Counter([*scalars, *self._names.values()])
        for name, dims in sorted(self._names):
            if uses[name] > 1:
                self._names[name, dims] = "_".join([name, "by", *dims])
            self.records[self._names[name, dims]] = dims

    def _labelled(self, arrays: Mapping[str, np.ndarray], processors: set[str]) -> xr.Dataset:
        study = self._study
        runs = xr.Dataset(
            {name: (GRID, values) for name, values in arrays.items()},
            {dim: np.arange(size) for dim, size in self._sizes.items()}
            | {
                "replicate": np.arange(study.seeds),
                "cell_key": ("cell", self._keys),
                "error": ("cell", [self._errors.get(key, "") for key in self._keys]),
            },
        )
        grid = grid_coordinates(study, taken=[*runs.variables, *self.records])
        made = {"cpu": "; ".join(sorted(processors))} if processors else {}
        attrs = provenance() | grid.attrs | made | {"study": study.name, "seed": study.seed}
        return runs.assign_coords(grid.coords).assign_attrs(attrs)


def _records(batch: xr.Dataset) -> list[tuple[str, tuple[Any, ...]]]:
    return [(str(name), v.dims[1:]) for name, v in batch.data_vars.items() if v.ndim > 1]


def _opened(paths: Iterable[Path]) -> Iterator[xr.Dataset]:
    for path in paths:
        with open_result(path) as batch:
            yield batch


def _create(file: netCDF4.Dataset, name: str, dims: tuple[str, ...]) -> Any:
    """In chunks, of which those that hold nothing but padding are never written."""
    sides = [min(max(len(file.dimensions[dim]), 1), CHUNK_SIDE) for dim in dims]
    seeds = min(len(file.dimensions["replicate"]), max(CHUNK_VALUES // math.prod(sides), 1))
    variable = file.createVariable(
        name, "f8", (*GRID, *dims), fill_value=np.nan, chunksizes=(1, seeds, *sides), **COMPRESSION
    )
    variable.set_var_chunk_cache(size=2**22)  # the default is many times that, for each variable
    variable.set_auto_maskandscale(False)
    return variable

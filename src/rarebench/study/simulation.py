"""Runs one batch."""

import json
import sys

import xarray as xr

from rarebench.estimation import run_replicates
from rarebench.study.batches import Piece
from rarebench.study.document import StudyError
from rarebench.study.grid import Study, resolved_options
from rarebench.study.storage import provenance


def simulate(study: Study, batch: list[Piece]) -> xr.Dataset:
    """The batch's runs along `run`, each labelled with its `cell_key` and its `replicate`."""
    parts, cells = [], {}
    for cell, key, replicates in batch:
        print(
            f"{cell}: replicates {replicates[0]} to {replicates[-1]}", file=sys.stderr, flush=True
        )
        try:
            runs = run_replicates(
                study.build(cell.model),
                cell.method.name,
                resolved_options(cell.method, study.path.parent),
                n=cell.n,
                replicates=replicates,
                seed=study.seed,
                threads=1,  # the jobs run in parallel instead
            )
        except (ValueError, TypeError) as error:
            raise StudyError(f"{cell}: {error}") from error
        labels = {"cell_key": [key] * len(replicates), "replicate": list(replicates)}
        runs = runs.drop_vars("failure", errors="ignore")  # samples would swamp the file
        runs = runs.drop_vars("replicate").rename_dims(replicate="run")
        unlabelled = runs.sizes.keys() - {"run", *runs.indexes}  # which `join_runs` cannot align
        runs = runs.assign_coords({dim: range(runs.sizes[dim]) for dim in unlabelled})
        parts.append(runs.assign_coords({name: ("run", v) for name, v in labels.items()}))
        cells[key] = {
            "model": cell.model.name,
            "parameters": cell.model.settings,
            "method": cell.method.name,
            "options": cell.method.settings,
            "n": cell.n,
        }
    joined = join_runs(parts)
    joined.attrs = provenance() | {"seed": study.seed, "cells": json.dumps(cells)}
    return joined


def join_runs(parts: list[xr.Dataset]) -> xr.Dataset:
    """Pads with NaN the records that are shorter in some parts, or that only some have."""
    return xr.concat(parts, "run", join="outer", data_vars="all", coords="minimal")

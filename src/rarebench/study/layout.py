"""Lays the runs of several pieces along one dimension, with the labels that find them again."""

import json
from typing import Any

import numpy as np
import xarray as xr

from rarebench.study.batches import Piece
from rarebench.study.grid import Cell
from rarebench.study.storage import provenance


def joined(parts: list[tuple[Piece, xr.Dataset]], seed: int) -> xr.Dataset:
    """Pads with NaN the records that are shorter in some parts, or that only some have."""
    pieces = [piece for piece, _ in parts]
    counts = [len(piece.replicates) for piece in pieces]
    sizes: dict[Any, int] = {}
    for dim, size in (item for _, runs in parts for item in runs.sizes.items()):
        sizes[dim] = max(sizes.get(dim, 0), size)

    variables: dict[Any, Any] = {}
    for (_, runs), stop, count in zip(parts, np.cumsum(counts), counts, strict=True):
        for name, variable in runs.variables.items():
            dims, values = variable.dims[1:], variable.values
            if name not in variables:
                variables[name] = (
                    ("run", *dims),
                    blank((sum(counts), *map(sizes.get, dims)), values),
                )
            variables[name][1][stop - count : stop, *map(slice, values.shape[1:])] = values

    labels = {
        "cell_key": ("run", np.repeat([piece.key for piece in pieces], counts)),
        "replicate": ("run", np.concatenate([piece.replicates for piece in pieces])),
    }
    del sizes["replicate"]
    attrs = provenance() | {
        "seed": seed,
        "cells": json.dumps({piece.key: described(piece.cell) for piece in pieces}),
        "pieces": json.dumps([_entry(piece, runs) for piece, runs in parts]),
    }
    return xr.Dataset(variables, labels | {dim: range(size) for dim, size in sizes.items()}, attrs)


def blank(shape: tuple[Any, ...], like: Any) -> np.ndarray:
    """An array of the kind of `like`, for runs that are yet to be filled in."""
    if like.dtype.kind in "OU":
        return np.full(shape, "", object)
    return np.full(shape, np.nan if like.dtype.kind == "f" else 0, like.dtype)


def described(cell: Cell) -> dict[str, Any]:
    return {
        "model": cell.model.name,
        "parameters": cell.model.settings,
        "method": cell.method.name,
        "options": cell.method.settings,
        "n": cell.n,
    }


def _entry(piece: Piece, runs: xr.Dataset) -> dict[str, Any]:
    """What planning and gathering need to know of a piece, without reading its runs."""
    return {
        "key": piece.key,
        "start": piece.replicates.start,
        "stop": piece.replicates.stop,
        "seconds": float(runs["seconds"].values.mean()),
        "sizes": {dim: size for dim, size in runs.sizes.items() if dim != "replicate"},
    }

"""Runs the pieces of a batch."""

import xarray as xr

from rarebench.estimation import run_replicates
from rarebench.study.batches import Piece
from rarebench.study.grid import Study, resolved_method, resolved_options
from rarebench.study.layout import joined


def simulate(study: Study, batch: list[Piece]) -> xr.Dataset:
    """The batch's runs along `run`, each labelled with its `cell_key` and its `replicate`."""
    return joined([(piece, run_piece(study, piece)) for piece in batch], study.seed)


def run_piece(study: Study, piece: Piece, threads: int = 1) -> xr.Dataset:
    cell, folder = piece.cell, study.path.parent
    runs = run_replicates(
        study.build(cell.model),
        resolved_method(cell.method, folder),
        resolved_options(cell.method, folder),
        n=cell.n,
        replicates=piece.replicates,
        seed=study.seed,
        threads=threads,
    )
    runs = runs.drop_vars("failure", errors="ignore")  # samples would swamp the file
    # Nothing of the user's remains, so this can be sent to another process.
    return xr.Dataset({name: runs[name].variable for name in runs.data_vars})

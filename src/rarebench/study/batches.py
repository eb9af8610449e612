"""Cuts a study into batches, each the work of one job."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from rarebench.models.kinds import Chain, Diffusion, Model
from rarebench.models.static import Static
from rarebench.study.fingerprints import cell_keys, digest
from rarebench.study.grid import Cell, Study

IN_TIME = ("ips", "sis", "weighted_ensemble")  # most of their time goes on selection
FITTED = ("importance_sampling", "sis")  # their pilots fit a tilt
BY_PASSAGES = ("auto", "crude", "splitting", "i2s", "ips", "branching")


class Piece(NamedTuple):
    cell: Cell
    key: str
    replicates: range


def cut(study: Study, job_seconds: float) -> dict[str, list[Piece]]:
    """Batches of about `job_seconds` each, by a name that changes whenever their runs would."""
    batches: list[list[Piece]] = []
    room = 0.0
    for piece, seconds in _pieces(study, job_seconds):
        if seconds > room:
            batches.append([])
            room = job_seconds
        batches[-1].append(piece)
        room -= seconds
    return {
        digest(
            [(piece.key, piece.replicates.start, piece.replicates.stop) for piece in batch]
        ): batch
        for batch in batches
    }


def _pieces(study: Study, job_seconds: float) -> Iterator[tuple[Piece, float]]:
    for cell, key in cell_keys(study).items():
        each = _guess_seconds(study.build(cell.model), cell)
        parts = min(math.ceil(each * study.seeds / job_seconds), study.seeds)
        for i in range(parts):
            replicates = range(study.seeds * i // parts, study.seeds * (i + 1) // parts)
            yield Piece(cell, key, replicates), each * len(replicates)


def _guess_seconds(model: Model, cell: Cell) -> float:
    """The rough time of one run. A bad guess makes jobs uneven, and changes no result."""
    method = cell.method.name
    if isinstance(model, Static):
        call = 3e-8 * (5 + model.dimension) + (0 if model.vectorized else 1e-5)
        fits = 0.004 * (10 + model.dimension) * (method in ("cross_entropy", "importance_sampling"))
        return 2e-3 + fits + cell.n * call * (1 if method == "crude" else 6)
    steps = model.horizon / getattr(model, "dt", 1) if model.horizon else 500
    step = 2e-9 * model.dimension if isinstance(model, Chain | Diffusion) else 3e-6
    fixed = 0.1 if method in FITTED else 5e-4
    if method in IN_TIME and not cell.method.settings.get("levels"):
        return fixed + cell.n * (1e-7 * min(steps, 500) + 2 * step * steps)
    if cell.model.settings.get("scheme") == "exact" and method in BY_PASSAGES:
        steps = 0
    stages = 1 if method == "crude" else 40
    path = 50e-9 + step * steps / (1 if stages == 1 else 4)
    return fixed + stages * (80e-6 + cell.n * path)

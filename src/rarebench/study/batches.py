"""Cuts the runs that a study lacks into batches, each the work of one job."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from rarebench.study.costs import Costs
from rarebench.study.fingerprints import cell_keys, digest
from rarebench.study.grid import Cell, Study

# The seconds that a job takes to trace a cell, and to compile a model that is new to it.
TRACING, COMPILING = 0.01, 0.1


class Piece(NamedTuple):
    cell: Cell
    key: str
    replicates: range
    seconds: float  # a guess, for each run


def cut(study: Study, job_seconds: float) -> dict[str, list[Piece]]:
    """All the study's runs, in batches by a name that changes whenever their runs would."""
    return pack(lacking(cell_keys(study), study.seeds, {}, Costs(study).seconds), job_seconds)


def lacking(
    keys: Mapping[Cell, str],
    seeds: int,
    held: Mapping[str, Iterable[range]],
    seconds: Callable[[Cell], float],
) -> Iterator[Piece]:
    """`held` gives the replicates that are stored under each key."""
    for cell, key in keys.items():
        for replicates in gaps(range(seeds), held.get(key, ())):
            yield Piece(cell, key, replicates, seconds(cell))


def gaps(wanted: range, held: Iterable[range]) -> Iterator[range]:
    start = wanted.start
    for part in sorted(held, key=lambda part: part.start):
        if gap := range(start, min(part.start, wanted.stop)):
            yield gap
        start = max(start, part.stop)
    if rest := range(start, wanted.stop):
        yield rest


def pack(pieces: Iterable[Piece], job_seconds: float) -> dict[str, list[Piece]]:
    """Batches of about `job_seconds` each, in which small cells meet and large ones are split."""
    batches: list[list[Piece]] = []
    room = 0.0
    for piece in (part for whole in pieces for part in _split(whole, job_seconds)):
        if not batches or _seconds(piece, batches[-1][-1]) > room:
            batches.append([])
            room = job_seconds
        room -= _seconds(piece, batches[-1][-1] if batches[-1] else None)
        batches[-1].append(piece)
    return {
        digest([(p.key, p.replicates.start, p.replicates.stop) for p in batch]): batch
        for batch in batches
    }


def batch_seconds(batch: list[Piece]) -> float:
    return sum(map(_seconds, batch, [None, *batch]))


def _seconds(piece: Piece, before: Piece | None) -> float:
    compiles = before is None or before.cell.model is not piece.cell.model
    return TRACING + COMPILING * compiles + piece.seconds * len(piece.replicates)


def _split(piece: Piece, job_seconds: float) -> Iterator[Piece]:
    count = len(piece.replicates)
    parts = max(1, math.ceil(min(piece.seconds * count / job_seconds, count)))
    for i in range(parts):
        share = piece.replicates[count * i // parts : count * (i + 1) // parts]
        yield piece._replace(replicates=share)

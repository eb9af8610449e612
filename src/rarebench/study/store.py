"""The folder `batches/`: every run that a study's jobs have finished, found by its cell's key.

A file is named `<job>-<checksum>.nc`, so any damage to it shows.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from rarebench.study.batches import Piece
from rarebench.study.layout import joined
from rarebench.study.storage import checksum, dump, open_result, publish, scratch


class Stored(NamedTuple):
    path: Path
    seed: int
    cells: dict[str, dict[str, Any]]  # what each key stands for
    pieces: list[dict[str, Any]]


def save(parts: list[tuple[Piece, xr.Dataset]], seed: int, folder: Path, job: str) -> None:
    """A file for each set of variables, so that none is padded for another method's records."""
    alike = defaultdict(list)
    for piece, runs in parts:
        alike[tuple((name, v.dims) for name, v in runs.variables.items())].append((piece, runs))
    for group in alike.values():
        with scratch(folder / job) as partial:
            dump(joined(group, seed), partial)
            publish(partial, folder / f"{job}-{checksum(partial)}.nc")


def survey(folder: Path, job: str = "*") -> tuple[list[Stored], list[Path]]:
    """The files that are whole, and those that are damaged."""
    whole, damaged = [], []
    for path in sorted(folder.glob(f"{job}-{'[0-9a-f]' * 20}.nc")):
        if not path.stem.endswith(checksum(path)):
            damaged.append(path)
            continue
        with open_result(path) as batch:
            cells, pieces = (json.loads(batch.attrs[name]) for name in ("cells", "pieces"))
            whole.append(Stored(path, int(batch.attrs["seed"]), cells, pieces))
    return whole, damaged


def held(files: Iterable[Stored]) -> dict[str, list[range]]:
    """The replicates under each key."""
    ranges = defaultdict(list)
    for piece in (piece for file in files for piece in file.pieces):
        ranges[piece["key"]].append(range(piece["start"], piece["stop"]))
    return ranges


def timings(files: Iterable[Stored]) -> dict[str, float]:
    """The seconds of a run, by the `likeness` of its cell."""
    return {likeness(f.cells[p["key"]]): p["seconds"] for f in files for p in f.pieces}


def likeness(cell: Mapping[str, Any]) -> str:
    """Shared by cells that take about as long: they differ in options, seed or code at most."""
    return _text({name: value for name, value in cell.items() if name != "options"})


def superseded(files: Iterable[Stored], cells: Mapping[str, Any], seed: int) -> list[Path]:
    """Those that hold only `cells`, as other code ran them. Any others may be asked for again."""
    present = set(map(_text, cells.values()))
    return [
        file.path
        for file in files
        if file.seed == seed
        and all(key not in cells and _text(cell) in present for key, cell in file.cells.items())
    ]


def _text(cell: Mapping[str, Any]) -> str:
    return json.dumps(cell, sort_keys=True)

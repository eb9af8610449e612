"""Compares a study with what its folder holds, and schedules exactly what is lacking."""

import math
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rarebench.study import store
from rarebench.study.batches import Piece, batch_seconds, lacking, pack
from rarebench.study.costs import PROCESSES_MEGABYTES, Costs
from rarebench.study.fingerprints import analysis_key, cell_keys, library_key, users_files
from rarebench.study.folder import PRODUCTS, Folder, Schedule
from rarebench.study.grid import Cell, Study
from rarebench.study.layout import described
from rarebench.study.snapshot import snapshot
from rarebench.study.storage import checksum

MOST_THREADS = 8


class Proposal(NamedTuple):
    schedule: Schedule
    notices: list[str]


def propose(
    study: Study, folder: Folder, job_seconds: float, retries: int = 0, afresh: bool = False
) -> Proposal:
    """Changes no file. `afresh` disregards the stored runs, which the jobs then remove."""
    keys, costs = cell_keys(study), Costs(study)
    files, damaged = store.survey(folder.batches)
    timings = store.timings(files)

    def seconds(cell: Cell) -> float:
        return timings.get(store.likeness(described(cell))) or costs.seconds(cell)

    pieces = list(lacking(keys, study.seeds, {} if afresh else store.held(files), seconds))
    token = secrets.token_hex(3)
    jobs = {f"{token}-{i}": batch for i, batch in enumerate(pack(pieces, job_seconds).values(), 1)}
    cells = {key: described(cell) for cell, key in keys.items()}
    outdated = (
        [file.path for file in files] if afresh else store.superseded(files, cells, study.seed)
    )
    numbers = {cell: i for i, cell in enumerate(keys)}
    schedule = Schedule(
        study=snapshot(study),
        library=library_key(),
        sources=users_files(study),
        analysis=analysis_key(study),
        keys=list(keys.values()),
        orders={job: [_order(numbers[p.cell], p) for p in batch] for job, batch in jobs.items()},
        needs={job: _needs(batch, costs, job_seconds) for job, batch in jobs.items()},
        analysing=_analysing_needs(study),
        retries=retries,
        discard=[path.name for path in (*damaged, *outdated)],
        markers={},
    )

    stale = bool(jobs or damaged)
    for step in PRODUCTS:
        record = folder.record(step)
        damaged += (altered := list(_altered(folder, record)))
        stale = stale or bool(altered) or not _is_current(folder, record, schedule)
        schedule.markers[step] = [f"{token}-{step}.due"] if stale else record["markers"]
    schedule.markers["summarize"] += [f"{job}.done" for job in jobs]

    notices = [f"{path} is damaged, and will be recomputed" for path in damaged]
    notices.append(_outlook(study, pieces, schedule))
    return Proposal(schedule, notices)


def _needs(batch: list[Piece], costs: Costs, job_seconds: float) -> dict[str, int]:
    """Jobs run side by side, so only a run that outlasts a job by itself is given threads."""
    longest = max(piece.seconds for piece in batch)
    threads = int(min(max(longest / job_seconds, 1), MOST_THREADS))
    at_once = min(threads, max(len(piece.replicates) for piece in batch))
    largest = max(costs.megabytes(piece.cell) for piece in batch)
    return {
        "threads": threads,
        "megabytes": math.ceil(PROCESSES_MEGABYTES + 200 * (threads - 1) + at_once * largest),
        "seconds": math.ceil(min(batch_seconds(batch), 1e15)),
    }


def _analysing_needs(study: Study) -> dict[str, int]:
    cells, runs = len(study.cells), len(study.cells) * study.seeds
    return {
        "threads": 1,
        "megabytes": math.ceil(PROCESSES_MEGABYTES + 400 + 0.05 * cells + 6e-4 * runs),
        "seconds": math.ceil(60 + 0.1 * cells + 1e-4 * runs),
    }


def _order(cell: int, piece: Piece) -> tuple[int, int, int, float]:
    return cell, piece.replicates.start, piece.replicates.stop, piece.seconds


def _altered(folder: Folder, record: dict[str, Any]) -> Iterator[Path]:
    for name, expected in record.get("files", {}).items():
        if (path := folder.path / name).is_file() and checksum(path) != expected:
            yield path


def _is_current(folder: Folder, record: dict[str, Any], schedule: Schedule) -> bool:
    return (
        (record.get("analysis"), record.get("keys")) == (schedule.analysis, schedule.keys)
        and not record.get("failures")
        and all((folder.path / name).is_file() for name in record["files"])
        and all((folder.jobs / name).is_file() for name in record["markers"])
    )


def _outlook(study: Study, pieces: list[Piece], schedule: Schedule) -> str:
    cells, total = len(study.cells), len(study.cells) * study.seeds
    size = f"{study.name}: {_count(cells, 'cell')} of {_count(study.seeds, 'run')}"
    if not pieces:
        return f"{size}, all stored. 0 jobs to simulate."
    runs, jobs = sum(len(piece.replicates) for piece in pieces), schedule.needs.values()
    return (
        f"{size}, of which {total - runs:,} stored. To simulate: {_count(runs, 'run')} of "
        f"{_count(len({piece.key for piece in pieces}), 'cell')}, in {_count(len(jobs), 'job')}. "
        f"Estimated time: {_duration(sum(job['seconds'] for job in jobs))} on one core, and "
        f"{_duration(max(job['seconds'] / job['threads'] for job in jobs))} for the longest job."
    )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{math.ceil(seconds)} s"

"""A study's folder of results, and the notes in its `jobs/` by which the workflow's parts talk.

Snakemake sees only small markers there, which are new in each schedule. The runs are kept apart,
in `batches/`, so that a failed job loses none of them, and so that no date of a file matters.
"""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rarebench.study.document import StudyError
from rarebench.study.storage import PARTIAL, checksum, read_json, write_json

# What each step after the simulation makes, in their order.
PRODUCTS = {
    "summarize": ("runs.nc", "summary.nc", "summary.csv"),
    "present": ("figures", "tables", "report.html"),
}


@dataclass
class Schedule:
    """What one run of the workflow is to do for a study."""

    study: dict[str, Any]  # a snapshot
    library: str
    sources: dict[str, str]  # the checksums of the user's files
    analysis: str
    keys: list[str]  # of the cells
    orders: dict[str, list[Any]]  # each job's pieces, as (cell, start, stop, seconds a run)
    needs: dict[str, dict[str, int]]  # each job's threads, megabytes and seconds
    analysing: dict[str, int]  # the same, for each later step
    retries: int
    discard: list[str]  # files in batches/
    markers: dict[str, list[str]]  # the files in jobs/ that each step waits for


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.batches, self.jobs = path / "batches", path / "jobs"

    def schedule(self) -> Schedule:
        if (content := read_json(self.jobs / "schedule.json")) is None:
            raise StudyError(f"{self.jobs} has lost its schedule; run the study again")
        return Schedule(**content)

    def announce(self, schedule: Schedule) -> None:
        write_json(vars(schedule), self.jobs / "schedule.json")

    def record(self, step: str) -> dict[str, Any]:
        """What the step made, and from what; empty if it has not finished."""
        return read_json(self.jobs / f"{step}.json") or {}

    def finish(self, step: str, schedule: Schedule, **more: Any) -> None:
        # A cluster job outlives the run that submitted it.
        if self.schedule().markers != schedule.markers:
            raise StudyError("a later run of the study has taken this job's place")
        files = {
            file.relative_to(self.path).as_posix(): checksum(file) for file in self._made(step)
        }
        facts = {"analysis": schedule.analysis, "keys": schedule.keys, "files": files}
        write_json(facts | {"markers": schedule.markers[step]} | more, self.jobs / f"{step}.json")

    def clear(self, steps: Iterable[str]) -> None:
        """So that the results of an earlier version of the study cannot pass for this one's."""
        (self.jobs / "complete").unlink(missing_ok=True)
        for step in steps:
            for path in (self.jobs / f"{step}.json", *(self.path / n for n in PRODUCTS[step])):
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path, ignore_errors=True)  # other jobs may be doing the same
                else:
                    path.unlink(missing_ok=True)

    def tidy(self, schedule: Schedule) -> None:
        """Removes what earlier schedules, and killed processes, have left."""
        markers = {name for names in schedule.markers.values() for name in names}
        logs = (self.path / "logs" / "simulate").glob("*.log") if schedule.orders else ()
        stale = [
            *(file for file in self.jobs.glob("*-*") if file.name not in markers),
            *(log for log in logs if log.stem not in schedule.orders),
            *self.path.rglob(PARTIAL),
        ]
        for file in stale:
            with suppress(OSError):
                file.unlink()

    def _made(self, step: str) -> Iterator[Path]:
        for product in (self.path / name for name in PRODUCTS[step]):
            yield from sorted(product.glob("[!.]*")) if product.is_dir() else [product]

"""What each rule of the workflow does. A step imports only what it needs."""

import sys
import time
from contextlib import closing, suppress
from importlib.util import cache_from_source
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rarebench.study.document import StudyError
from rarebench.study.folder import PRODUCTS, Folder, Schedule
from rarebench.study.storage import checksum, open_result, read_json, write_json, write_netcdf

if TYPE_CHECKING:
    from rarebench.study.batches import Piece
    from rarebench.study.grid import Study

CHANGED = "the study, its models or rarebench changed during the run; run it again"
# A job stores what it has finished this often, and before it grows past this size.
SAVE_SECONDS, SAVE_BYTES = 30, 2**24
MOST_LISTED = 20


def simulate(folder: Folder, job: str, threads: str, attempt: str) -> None:
    """Stores the job's runs, and notes which cells failed. A retry takes up where it stopped."""
    from rarebench.study import store, supervision

    schedule = folder.schedule()
    if job not in schedule.orders:  # of an earlier run, and this one has taken over its work
        write_json({}, folder.jobs / f"{job}.done")
        return
    study = _study(schedule)
    folder.clear(PRODUCTS)
    _discard(folder, schedule)
    errors, may_retry = {}, False
    parts: list[Any] = []
    size, saved = 0, time.monotonic()

    def save() -> None:
        finished, parts[:] = parts[:], []
        _check_code(schedule)  # a file that was loaded after an edit would give runs a false key
        store.save(finished, study.seed, folder.batches, job)

    pieces = _pieces(study, schedule, folder, job)
    with closing(supervision.outcomes(study, pieces, int(threads))) as outcomes:
        try:
            for piece, outcome in outcomes:
                if isinstance(outcome, supervision.Failure):
                    print(f"error: {piece.cell}: {outcome.message}", file=sys.stderr, flush=True)
                    errors[piece.key] = outcome.message
                    may_retry |= outcome.wants_memory
                elif outcome is not None:
                    parts.append((piece, outcome))
                    size += outcome.nbytes
                if parts and (size > SAVE_BYTES or time.monotonic() > saved + SAVE_SECONDS):
                    save()
                    size, saved = 0, time.monotonic()
        finally:
            save()
    if may_retry and int(attempt) <= schedule.retries:
        raise StudyError("a cell may have lacked memory, so the job is to be tried with more")
    write_json(errors, folder.jobs / f"{job}.done")


def summarize(folder: Folder) -> None:
    from rarebench.study import store
    from rarebench.study.aggregation import write_runs
    from rarebench.study.summary import summarize_study
    from rarebench.study.tables import as_table, write_csv

    schedule = folder.schedule()
    study = _study(schedule, analysing=True)
    folder.clear(PRODUCTS)
    _discard(folder, schedule)
    errors: dict[str, str] = {}
    for job in reversed(schedule.orders):  # so that a cell's earliest error stands
        errors |= read_json(folder.jobs / f"{job}.done") or {}
    files, damaged = store.survey(folder.batches)
    if damaged:
        raise StudyError(f"{damaged[0]} is damaged; run the study again to recompute it")
    wanted = set(schedule.keys)
    batches = [file.path for file in files if not wanted.isdisjoint(file.cells)]
    try:
        runs = write_runs(study, schedule.keys, errors, batches, folder.path / "runs.nc")
    except LookupError as error:
        raise StudyError(f"{error}; run it again") from error
    summary = summarize_study(study, runs)
    write_netcdf(summary, folder.path / "summary.nc")
    write_csv(as_table(summary), folder.path / "summary.csv")
    cells = zip(study.cells, schedule.keys, strict=True)
    failures = [f"{cell}: {errors[key]}" for cell, key in cells if key in errors]
    folder.finish("summarize", schedule, failures=failures)
    folder.tidy(schedule)


def present(folder: Folder) -> None:
    from rarebench.study import presentation

    schedule, path = folder.schedule(), folder.path
    study = _study(schedule, analysing=True)
    folder.clear(["present"])
    with open_result(path / "runs.nc") as runs, open_result(path / "summary.nc") as summary:
        for name in ("figures", "tables"):
            (path / name).mkdir(exist_ok=True)
        presentation.present(study, summary.load(), runs, path / "figures", path / "tables")
    folder.finish("present", schedule)


def conclude(folder: Folder) -> None:
    """Fails if a cell did, now that everything else is written."""
    print(f"The report is {folder.path / 'report.html'}", file=sys.stderr)
    if failures := folder.record("summarize").get("failures"):
        for failure in failures[:MOST_LISTED]:
            print(f"error: {failure}", file=sys.stderr)
        raise StudyError(
            f"{len(failures)} of {len(folder.schedule().keys)} cells failed. summary.csv has their "
            f"errors, and {folder.path / 'logs' / 'simulate'} their tracebacks. The next run "
            "retries only those cells."
        )
    (folder.jobs / "complete").touch()


def _pieces(study: "Study", schedule: Schedule, folder: Folder, job: str) -> list["Piece"]:
    """What the job was ordered to run, less what an earlier attempt has stored."""
    from rarebench.study import store
    from rarebench.study.batches import Piece, gaps

    held = store.held(store.survey(folder.batches, job)[0])
    return [
        Piece(study.cells[cell], schedule.keys[cell], gap, seconds)
        for cell, start, stop, seconds in schedule.orders[job]
        for gap in gaps(range(start, stop), held[schedule.keys[cell]])
    ]


def _study(schedule: Schedule, analysing: bool = False) -> "Study":
    """The study as it was scheduled. Its file must be unchanged for the results, which quote it."""
    from rarebench.study.fingerprints import analysis_key
    from rarebench.study.snapshot import restored

    _check_code(schedule)
    for source in schedule.sources:  # bytecode misses an edit that keeps a file's date and size
        with suppress(OSError):
            Path(cache_from_source(source)).unlink()
    study = restored(schedule.study)
    if analysing and analysis_key(study) != schedule.analysis:
        raise StudyError(CHANGED)
    return study


def _check_code(schedule: Schedule) -> None:
    from rarebench.study.fingerprints import library_key

    files = {Path(name): expected for name, expected in schedule.sources.items()}
    same = all(file.is_file() and checksum(file) == expected for file, expected in files.items())
    if not same or library_key() != schedule.library:
        raise StudyError(CHANGED)


def _discard(folder: Folder, schedule: Schedule) -> None:
    for name in schedule.discard:
        (folder.batches / name).unlink(missing_ok=True)

"""The commands that the workflow's rules run. Each imports only what it needs."""

import argparse
import shutil
import sys
from pathlib import Path

import xarray as xr

from rarebench.study.batches import cut
from rarebench.study.document import StudyError, read_document
from rarebench.study.fingerprints import cell_keys
from rarebench.study.grid import Study
from rarebench.study.storage import write_netcdf
from rarebench.study.tables import as_table, write_csv

CHANGED = "the study, its models or rarebench changed during the run; run it again"


def simulate(study: Study, job_seconds: str, output: str) -> None:
    from rarebench.study import simulation

    path = Path(output)
    batch = cut(study, float(job_seconds)).get(path.stem)
    if batch is None:
        raise StudyError(CHANGED)
    # If this job fails, the results of an earlier version of the study must not pass for its own.
    folder = path.parents[1]
    for name in ("runs.nc", "summary.nc", "summary.csv"):
        (folder / name).unlink(missing_ok=True)
    for name in ("figures", "tables"):
        shutil.rmtree(folder / name, ignore_errors=True)
    write_netcdf(simulation.simulate(study, batch), path)


def gather(study: Study, job_seconds: str, output: str) -> None:
    from rarebench.study import aggregation

    # Not passed as arguments, since thousands of paths would overflow the command line.
    folder = Path(output).parent / "batches"
    paths = [folder / f"{name}.nc" for name in cut(study, float(job_seconds))]
    write_netcdf(aggregation.gather(study, [xr.load_dataset(path) for path in paths]), Path(output))
    for outdated in set(folder.iterdir()) - set(paths):
        outdated.unlink()


def summarize(study: Study, runs: str, netcdf: str, csv: str) -> None:
    from rarebench.study.summary import summarize_study

    with _open_runs(study, runs) as dataset:
        summary = summarize_study(study, dataset).load()
    write_netcdf(summary, Path(netcdf))
    write_csv(as_table(summary), Path(csv))


def present(study: Study, runs: str, summary: str, figures: str, tables: str) -> None:
    from rarebench.study import presentation

    with _open_runs(study, runs) as dataset:
        presentation.present(study, xr.load_dataset(summary), dataset, Path(figures), Path(tables))


def _open_runs(study: Study, path: str) -> xr.Dataset:
    runs = xr.open_dataset(path)
    if list(runs.cell_key.values) != list(cell_keys(study).values()):
        raise StudyError(CHANGED)
    return runs


def main() -> None:
    steps = {step.__name__: step for step in (simulate, gather, summarize, present)}
    parser = argparse.ArgumentParser(prog="python -m rarebench.study", description=__doc__)
    parser.add_argument("step", choices=steps)
    parser.add_argument("study", type=Path)
    parser.add_argument("arguments", nargs="+")
    given = parser.parse_args()
    try:
        study = Study(read_document(given.study).content, given.study)
        steps[given.step](study, *given.arguments)
    except StudyError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()

"""Writes the figures, the tables and the report of a study."""

import itertools
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from rarebench.study import labels, plotting, ranking
from rarebench.study.columns import TRUST
from rarebench.study.doubts import FAILED
from rarebench.study.figures import generic_figures
from rarebench.study.grid import Study
from rarebench.study.overviews import overviews
from rarebench.study.report import Findings, write_report
from rarebench.study.style import style
from rarebench.study.tables import Table, as_table, write_markdown, write_table
from rarebench.study.work import UNITS

MAX_NAME = 80  # bytes, of a file that is named after an axis


def cell_table(summary: xr.Dataset, log_estimates: np.ndarray) -> pd.DataFrame:
    """The summary, with the further columns that figures and tables draw on."""
    table = as_table(summary)
    table = table.assign(**{name: np.nan for name in TRUST if name not in table})  # an older file
    return table.assign(
        rstd_theory=np.sqrt(table.variance_theory / table.n), log_estimates=list(log_estimates)
    )


def present(
    study: Study, summary: xr.Dataset, runs: xr.Dataset, figures: Path, tables: Path
) -> None:
    table = cell_table(summary, runs.log_estimate.values)
    ranks = ranking.rank(table, runs, study.seed)
    pictures: dict[str, Path] = {}
    with style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # once for each letter of each figure
        drawn, printed, trouble = _exhibits(study, table)
        for name, figure in itertools.chain(_figures(table, ranks), drawn):
            stem = figures / _file_name(name, pictures.values())
            plotting.save(figure, stem)
            pictures[name] = stem.with_name(f"{stem.name}.png")

    skipped = _skipped(study)
    made = [_overview(study, table), skipped, *printed]
    if len(ranks):
        made.append(ranking.listing(ranks))
        for name, rows, caption in (ranking.matrix(ranks, unit) for unit in UNITS):
            write_markdown(rows, caption, tables / f"{name}.md")
    for name, rows, caption in made:
        write_table(rows, caption, tables / name)
    findings = Findings(table, ranks, pictures, printed, trouble, skipped.rows, summary.attrs)
    write_report(study, findings, figures.parent / "report.html")


def _figures(table: pd.DataFrame, ranks: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    yield from overviews(table)
    yield from generic_figures(table)
    for unit in UNITS if len(ranks) else ():
        yield f"ranking_by_{unit}", ranking.figure(table, ranks, unit)


def _exhibits(
    study: Study, table: pd.DataFrame
) -> tuple[list[tuple[str, Figure]], list[Table], str]:
    """The figures and tables of the study's paper, or else why there are none."""
    if not study.paper:
        return [], [], ""
    from rarebench.study.paper import exhibits  # slow to import

    try:
        return list(exhibits.figures(study, table)), list(exhibits.tables(study, table)), ""
    except Exception:
        if not (table.status == FAILED).any():
            raise
        return [], [], "They could not be made without the cells that failed."


def _file_name(name: str, taken: Iterable[Path]) -> str:
    """Short enough for any disk, and unlike the others even where capitals do not count."""
    stem = re.sub(r"[^\w-]", "_", name).encode()[:MAX_NAME].decode(errors="ignore")
    used = {path.stem.casefold() for path in taken}
    while stem.casefold() in used:
        stem += "_"
    return stem


def _overview(study: Study, table: pd.DataFrame) -> Table:
    settings = labels.shown(table, [*table.attrs["parameters"], *table.attrs["options"]])
    results = ["exact", "mean", "ci_low", "ci_high", "rstd", "rstd_theory", "coverage"]
    results += ["ok_missed", "status"]
    rows = table[["model", "method", *settings, "n", *results]]
    return Table("overview", rows, f"{study.seeds} runs in each row.")


def _skipped(study: Study) -> Table:
    rows = [(str(model), str(method), why) for (model, method), why in study.skipped.items()]
    return Table(
        "skipped",
        pd.DataFrame(rows, columns=["model", "method", "reason"]),
        "The methods that were not run on a model, because they do not suit it.",
    )

"""Writes the figures, the tables and the report of a study."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from rarebench.plot.style import style
from rarebench.study import labels, plotting, ranking
from rarebench.study.figures import generic_figures
from rarebench.study.grid import Study
from rarebench.study.paper import exhibits
from rarebench.study.report import Picture, write_report
from rarebench.study.tables import Table, as_table, write_markdown, write_table
from rarebench.study.work import UNITS


def cell_table(summary: xr.Dataset, log_estimates: np.ndarray) -> pd.DataFrame:
    """The summary, with the further columns that figures and tables draw on."""
    table = as_table(summary)
    return table.assign(
        rstd_theory=np.sqrt(table.variance_theory / table.n), log_estimates=list(log_estimates)
    )


def present(
    study: Study, summary: xr.Dataset, runs: xr.Dataset, figures: Path, tables: Path
) -> None:
    table = cell_table(summary, runs.log_estimate.values)
    ranks = ranking.rank(table, runs, study.seed)
    pictures = []
    with style():
        for section, name, figure in _figures(study, table, ranks):
            plotting.save(figure, figures / name)
            pictures.append(Picture(section, figures / f"{name}.png", name))

    skipped, printed = _skipped(study), list(exhibits.tables(study, table))
    made = [_overview(study, table), skipped, *printed]
    if len(ranks):
        made.append(ranking.listing(ranks))
        for name, rows, caption in (ranking.matrix(ranks, unit) for unit in UNITS):
            write_markdown(rows, caption, tables / f"{name}.md")
    for name, rows, caption in made:
        write_table(rows, caption, tables / name)
    page = figures.parent / "report.html"
    write_report(page, study, table, ranks, pictures, printed, skipped, summary.attrs)


def _figures(
    study: Study, table: pd.DataFrame, ranks: pd.DataFrame
) -> Iterator[tuple[str, str, Figure]]:
    """Each with its section of the report, and its name."""
    for name, figure in generic_figures(table):
        yield "estimates" if name == "estimates" else "spread", name, figure
    for unit in UNITS if len(ranks) else ():
        yield "ranking", f"ranking_by_{unit}", ranking.figure(table, ranks, unit)
    for name, figure in exhibits.figures(study, table):
        yield "paper", name, figure


def _overview(study: Study, table: pd.DataFrame) -> Table:
    settings = labels.shown(table, [*table.attrs["parameters"], *table.attrs["options"]])
    results = ["exact", "mean", "ci_low", "ci_high", "rstd", "rstd_theory", "coverage", "status"]
    rows = table[["model", "method", *settings, "n", *results]]
    return Table("overview", rows, f"{study.seeds} runs in each row.")


def _skipped(study: Study) -> Table:
    rows = [(str(model), str(method), why) for (model, method), why in study.skipped.items()]
    return Table(
        "skipped",
        pd.DataFrame(rows, columns=["model", "method", "reason"]),
        "The methods that were not run on a model, because they do not suit it.",
    )

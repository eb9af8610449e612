"""Writes the figures and tables of a study."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from rarebench.plot.style import style
from rarebench.study import labels, plotting, ranking
from rarebench.study.figures import generic_figures
from rarebench.study.grid import Study
from rarebench.study.paper import exhibits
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
    with style():
        for name, figure in generic_figures(table):
            plotting.save(figure, figures / name)
        for unit in UNITS if len(ranks) else ():
            plotting.save(ranking.figure(table, ranks, unit), figures / f"ranking_by_{unit}")
        for name, figure in exhibits.figures(study, table):
            plotting.save(figure, figures / name)

    made = [_overview(study, table), _skipped(study)]
    if len(ranks):
        made.append(ranking.listing(ranks))
        for name, rows, caption in (ranking.matrix(ranks, unit) for unit in UNITS):
            write_markdown(rows, caption, tables / f"{name}.md")
    made += exhibits.tables(study, table)
    for name, rows, caption in made:
        write_table(rows, caption, tables / name)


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

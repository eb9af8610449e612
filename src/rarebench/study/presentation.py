"""Writes the figures and tables of a study."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from rarebench.study import labels, plotting
from rarebench.study.figures import generic_figures
from rarebench.study.grid import Study
from rarebench.study.paper import figures as paper_figures
from rarebench.study.paper import tables as paper_tables
from rarebench.study.tables import as_table, write_table

PAPER_FIGURES = {
    "figure1": paper_figures.figure1,
    "figure2": paper_figures.figure2,
    "variance": paper_figures.variance,
    "qq": paper_figures.qq,
}
PAPER_TABLES = {
    "table1": paper_tables.table1,
    "table2": paper_tables.table2,
    "variance": paper_tables.variance,
}


def cell_table(summary: xr.Dataset, log_estimates: np.ndarray) -> pd.DataFrame:
    """The summary, with the further columns that figures and tables draw on."""
    table = as_table(summary)
    return table.assign(
        rstd_theory=np.sqrt(table.variance_theory / table.n), log_estimates=list(log_estimates)
    )


def present(study: Study, table: pd.DataFrame, figures: Path, tables: Path) -> None:
    with plotting.style():
        for name, figure in generic_figures(table):
            plotting.save(figure, figures / name)
        for name in PAPER_FIGURES.keys() & study.paper:
            plotting.save(PAPER_FIGURES[name](table), figures / name)

    settings = labels.varying(table, [*table.attrs["parameters"], *table.attrs["options"]])
    results = ["exact", "mean", "ci_low", "ci_high", "rstd", "rstd_theory", "coverage", "status"]
    overview = table[["model", "method", *settings, "n", *results]]
    write_table(overview, f"{study.seeds} runs in each row.", tables / "overview")
    for name in PAPER_TABLES.keys() & study.paper:
        for made in PAPER_TABLES[name](study, table):
            write_table(made.rows, made.caption, tables / made.name)

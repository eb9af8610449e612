"""The figures and tables that a study's `paper` key can name."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from rarebench.study.grid import Study
from rarebench.study.paper import aircraft, coverage, potentials
from rarebench.study.paper import figures as paper_figures
from rarebench.study.paper import tables as paper_tables
from rarebench.study.tables import Table

FIGURES = {
    "figure1": paper_figures.figure1,
    "figure2": paper_figures.figure2,
    "variance": paper_figures.variance,
    "qq": paper_figures.qq,
    "coverage": coverage.figure,
}
TABLES = {
    "table1": paper_tables.table1,
    "table2": paper_tables.table2,
    "variance": paper_tables.variance,
    "potentials": potentials.tables,
    "coverage": coverage.tables,
}


def figures(study: Study, table: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    yield from ((name, draw(table)) for name, draw in FIGURES.items() if name in study.paper)
    if "aircraft" in study.paper:
        yield from aircraft.figures(study, table)


def tables(study: Study, table: pd.DataFrame) -> Iterator[Table]:
    for name, make in TABLES.items():
        yield from make(study, table) if name in study.paper else ()

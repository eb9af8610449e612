"""Whether the intervals of single runs can be trusted, cell by cell."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from rarebench.study import labels, plotting
from rarebench.study.grid import Study
from rarebench.study.style import MARKS, layout
from rarebench.study.tables import Table

MOST_MISSED, LEAST_OK, WIDEST = 0.08, 0.9, 1.5
PRECISE = 0.15  # the rSTD under which runs should say "ok", and be no wider than they need be
MOST_ROWS = 80
# Each panel's title, range, and the bound that it shows.
PANELS = {
    "ok_share": ("say ok", (-0.05, 1.05), LEAST_OK),
    "ok_missed": ("say ok, and miss", (-0.006, 0.15), MOST_MISSED),
    "width_ratio": ("width / needed width", (0, 2), WIDEST),
    "rstd": ("rSTD of a run", (0.001, 10), PRECISE),
}


def figure(table: pd.DataFrame) -> Figure:
    cells = _named(table)
    pairs = cells.groupby(["method", "model"], sort=False)
    names = [f"{method}: {labels.elided(model, 60)}" for method, model in pairs.size().index]
    cells = cells.assign(row=pairs.ngroup()).query("row < @MOST_ROWS")
    marks = dict(zip(sorted(cells.n.unique()), MARKS, strict=False))

    figure = Figure(figsize=(11, 1.5 + 0.17 * len(names[:MOST_ROWS])), layout=layout())
    title = f"The 95% intervals of single runs, over {table.seeds.max()} runs a cell"
    figure.suptitle(title + plotting.omitted(len(names), MOST_ROWS, "rows"), size="medium")
    panels = figure.subplots(1, len(PANELS), sharey=True)
    for axes, (column, (title, limits, bound)) in zip(panels, PANELS.items(), strict=True):
        axes.set(title=title, xlim=limits)
        axes.axvline(bound, color="0.2", linestyle="--", linewidth=1)
        for edge in cells.groupby("method").row.min():
            axes.axhline(edge - 0.5, color="0.6", linewidth=0.6)
        for (n, is_precise), some in cells.groupby(["n", cells.rstd < PRECISE]):
            style = marks.get(n, MARKS[-1]) | {"ls": "", "ms": 4.5, "mew": 0.9, "clip_on": False}
            face = style["color"] if is_precise else "none"
            axes.plot(some[column].clip(*limits), some.row, mfc=face, mec=style["color"], **style)
    for axes in panels[:2]:
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    plotting.log_scale(panels[-1], "x", *PANELS["rstd"][1])
    panels[0].set_yticks(range(len(names[:MOST_ROWS])), names[:MOST_ROWS], size="small")
    panels[0].set_ylim(len(names[:MOST_ROWS]) - 0.5, -0.5)

    keys = {f"n = {n}": Line2D([], [], ls="", **mark) for n, mark in marks.items()}
    hollow = Line2D([], [], ls="", marker="o", mec="0.2", mfc="none", mew=0.9)
    plotting.legend(figure, keys | {f"rSTD ≥ {PRECISE}": hollow})
    return figure


def tables(study: Study, table: pd.DataFrame) -> Iterator[Table]:
    rows = _named(table)
    caption = (
        f"{study.seeds} runs in each of {len(rows)} cells. `ok_share` of them say ok, and "
        "`ok_missed` both say so and miss the exact answer. `width_ratio` is the median width of "
        "the intervals that say ok, over the width that the spread of all the runs calls for. "
        f"`ok_missed` is {rows.ok_missed.mean():.1%} on average and {rows.ok_missed.max():.1%} at "
        f"most, and over {MOST_MISSED:.0%} in {(rows.ok_missed > MOST_MISSED).sum()} of the cells."
    )
    if len(precise := rows[rows.rstd < PRECISE]):
        caption += (
            f" In the {len(precise)} with an `rstd` under {PRECISE}, `ok_share` is at least "
            f"{precise.ok_share.min():.1%}, and `width_ratio` at most "
            f"{precise.width_ratio.max():.2f}."
        )
    yield Table("coverage", rows, caption)


def _named(table: pd.DataFrame) -> pd.DataFrame:
    """The cells by method and model, each under the shortest name that tells it apart."""
    rows = table[["n", *PANELS]].copy()
    for place, columns in enumerate([labels.method_columns(table), labels.model_columns(table)]):
        rows.insert(place, columns[0], labels.names(table, columns))
    ranks = rows.assign(method=pd.factorize(rows.method)[0], model=pd.factorize(rows.model)[0])
    return rows.loc[ranks.sort_values(["method", "model", "n"]).index]

"""The ranking as a figure."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rarebench.study import labels, plotting
from rarebench.study.plotting import MAX_ROWS, ROW
from rarebench.study.ranking.tables import short
from rarebench.study.style import COLORS
from rarebench.study.work import DOUBTFUL, THEORY

REACH = 1e5  # crude may be 1e8 times the best, and would leave no room to compare the rest
BEST, OTHER = COLORS[1], COLORS[0]
FILLS: dict[str, Any] = {
    THEORY: ("none", "variance from theory"),
    DOUBTFUL: ("top", "doubtful runs: may be too low"),
}


def figure(table: pd.DataFrame, ranks: pd.DataFrame, unit: str) -> Figure:
    """A panel per model and n, and in it each method's work over the least."""
    ranks = ranks[ranks.by == unit]
    places = ranks.groupby("contest").work.rank(method="first", na_option="bottom")
    note = f" (the best {MAX_ROWS} methods on each model)" * bool(places.max() > MAX_ROWS)
    ranks = ranks[places <= MAX_ROWS]
    table = table.loc[ranks.index]
    contest, methods = [*labels.model_columns(table), "n"], labels.method_columns(table)
    facts = [labels.shared(table, [*contest, *methods]), f"{table.seeds.iloc[0]} runs"]
    shared = ", ".join(filter(None, facts))
    made, filled = plotting.rows_in_panels(
        labels.groups(table, contest),
        labels.groups(table, methods),
        f"Work = relative variance × {unit}: {shared}{note}",
    )
    ranks = ranks.loc[[i for _, cells in filled for i in cells.index]]
    near = ranks[ranks.ratio < ranks.basis.map({THEORY: 100}).fillna(REACH)]
    edge = min(REACH, max(2, 1.5 * near.ratio_high.max()))
    left = min(edge**-0.06, max(0.4, ranks.ratio_low.min()))
    for axes, cells in filled:
        own = ranks.loc[cells.index]
        plotting.log_scale(axes, "x", left, edge)
        axes.axvline(1, color="0.6", linewidth=0.8)
        axes.set_xlabel("work / least work")
        for y, row in zip(cells[ROW], own.itertuples(), strict=True):
            _draw(axes, y, row, edge)

    entries = {
        "the best, or not told from it": Line2D([], [], color=BEST, marker="D"),
        "worse, with 95% interval": Line2D([], [], color=OTHER, marker="o"),
    }
    for basis, (fill, text) in FILLS.items():
        if (ranks.basis == basis).any():
            entries[text] = Line2D([], [], color="0.4", marker="o", fillstyle=fill, linestyle="")
    plotting.legend(made, entries)
    return made


def _draw(axes: Axes, y: int, row: Any, edge: float) -> None:
    if pd.isna(row.ratio):
        plotting.remark(axes, y, f"no rank: {row.basis}")
        return
    color, marker = (BEST, "D") if row.tied else (OTHER, "o")
    if row.ratio > edge:
        marker = ">"
        place: Any = {"xytext": (-6, 0), "textcoords": "offset points", "ha": "right"}
        axes.annotate(short(row.ratio), (edge, y), va="center", fontsize="small", **place)
    else:
        axes.plot([row.ratio_low, row.ratio_high], [y, y], color=color)
    fill = FILLS[row.basis][0] if row.basis in FILLS else "full"
    axes.plot(min(row.ratio, edge), y, marker, color=color, fillstyle=fill, ms=5.5, clip_on=False)

"""The figures that every study gets."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rarebench.study import doubts, labels, plotting
from rarebench.study.plotting import ROW, RSTD, SERIES
from rarebench.study.style import MARKS

MAX_AXES = 6  # that get a figure of their own


def generic_figures(table: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    yield "estimates", estimates(table)
    if table.rstd.isna().all():
        return
    yield "rstd", spreads(table)
    for name in numeric_axes(table):
        yield f"rstd_by_{name}", plotting.curves(table, name, RSTD, log_y=name == "n")
    # Where the methods cost much the same per particle, n already stands for the cost.
    costs = table.groupby([*labels.model_columns(table), "n"], dropna=False).cost
    if (costs.max() > 1.5 * costs.min()).any():
        title = "cost of one run"
        yield "rstd_by_cost", plotting.curves(table, "cost", RSTD, x_title=title, log_y=True)


def numeric_axes(table: pd.DataFrame) -> list[str]:
    """Those with the most values first."""
    numeric = [name for name in labels.axes(table) if table[name].dtype.kind in "iuf"]
    counts = {name: table[name][np.isfinite(table[name])].nunique() for name in numeric}
    return sorted(filter(counts.get, numeric), key=lambda name: -counts[name])[:MAX_AXES]


def estimates(table: pd.DataFrame) -> Figure:
    figure = _by_cell(table, _estimates)
    _legend(
        figure, table, "mean and 95% interval", "exact" if table.log_exact.notna().any() else ""
    )
    return figure


def spreads(table: pd.DataFrame) -> Figure:
    figure = _by_cell(table, _spreads)
    theory = plotting.THEORY if table.rstd_theory.notna().any() else ""
    _legend(figure, table, "measured, and 95% bootstrap interval", theory)
    return figure


def _by_cell(table: pd.DataFrame, draw: Callable[[Axes, pd.DataFrame], None]) -> Figure:
    """A panel per model, and in it a row per cell."""
    table = table.assign(**{SERIES: pd.factorize(table.method)[0]})
    models = labels.groups(table, labels.model_columns(table))
    rows = labels.groups(table, [*labels.method_columns(table), "n"])
    if len(rows) == 1 and len(models) > plotting.MAX_PANELS:  # then the rows are free for models
        first, *others = labels.varying(table, labels.model_columns(table))
        if others:
            models, rows = labels.groups(table, [first]), labels.groups(table, others)
    title = labels.shared(table, [*labels.model_columns(table), "n", *labels.method_columns(table)])
    figure, filled = plotting.rows_in_panels(models, rows, title)
    for axes, cells in filled:
        draw(axes, cells)
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.locator_params(axis="x", nbins=5)
    return figure


def _estimates(axes: Axes, cells: pd.DataFrame) -> None:
    logs = cells[["log_mean", "log_ci_low", "log_ci_high", "log_exact"]].copy()
    # A mean of 0 says little, and its vast interval must not set the scale.
    logs.loc[cells.log_mean == -np.inf, ["log_mean", "log_ci_low", "log_ci_high"]] = np.nan
    # In units of a power of ten, taken from the logs: the probability itself may underflow.
    largest = logs[["log_mean", "log_exact"]].max(axis=None)
    power = math.floor(largest / math.log(10)) if np.isfinite(largest) else 0
    with np.errstate(over="ignore"):
        mean, low, high, exact = np.exp(logs.to_numpy().T - power * math.log(10))
    _intervals(axes, cells, np.array([mean, low, np.minimum(high, 20), exact]).T)
    axes.set_xlim(right=min(axes.get_xlim()[1], 20))  # a vast interval runs off the edge
    if not np.isfinite(largest):
        axes.set_xticks([])
    axes.set_xlabel(f"probability / 1e{power}" if power else "probability")


def _spreads(axes: Axes, cells: pd.DataFrame) -> None:
    _intervals(axes, cells, cells[list(RSTD[1:])].to_numpy())
    axes.set_xlim(0, 1.05 * plotting.extent(cells, RSTD)[1])
    axes.set_xlabel(RSTD.title)


def _intervals(axes: Axes, cells: pd.DataFrame, rows: np.ndarray) -> None:
    """Each row holds a value, its two bounds and its theoretical value."""
    places = zip(cells[ROW], cells[SERIES], doubts.find(cells), strict=True)
    for (y, series, warning), (value, low, high, theory) in zip(places, rows, strict=True):
        marks = MARKS[series % len(MARKS)]
        if np.isnan(value) and warning:
            plotting.remark(axes, y, warning)
        axes.plot([low, high], [y, y], color=marks["color"])
        axes.plot(value, y, fillstyle="none" if warning else "full", **marks)
        axes.plot([theory, theory], [y - 0.5, y + 0.5], color="0.2", linewidth=1)


def _legend(figure: Figure, table: pd.DataFrame, measured: str, theory: str) -> None:
    entries = {measured: Line2D([], [], color="0.5", marker="o")}
    if (np.isfinite(table.log_mean) & (doubts.find(table) != "")).any():
        entries["with a warning"] = Line2D([], [], color="0.5", marker="o", fillstyle="none")
    if theory:
        entries[theory] = Line2D([], [], color="0.2", linestyle="", marker="|", markersize=10)
    plotting.legend(figure, entries)

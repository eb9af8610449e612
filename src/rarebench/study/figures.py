"""The figures that every study gets."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rarebench.study import labels, plotting
from rarebench.study.plotting import MARKS, RSTD

MAX_ROWS = 30


def generic_figures(table: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    yield "estimates", estimates(table)
    if table.rstd.isna().all():
        return
    yield "rstd", spreads(table)
    for name in labels.varying(table, ["n", *table.attrs["parameters"], *table.attrs["options"]]):
        if pd.api.types.is_numeric_dtype(table[name]):
            yield f"rstd_by_{name}", plotting.curves(table, name, RSTD, log_y=name == "n")
    # Where the methods cost much the same per particle, n already stands for the cost.
    costs = table.groupby([*labels.model_columns(table), "n"], dropna=False).cost
    if (costs.max() > 1.5 * costs.min()).any():
        title = "cost of one run"
        yield "rstd_by_cost", plotting.curves(table, "cost", RSTD, x_title=title, log_y=True)


def estimates(table: pd.DataFrame) -> Figure:
    figure = _by_cell(table, _estimates)
    _legend(figure, "mean and 95% interval", "exact" if table.log_exact.notna().any() else "")
    return figure


def spreads(table: pd.DataFrame) -> Figure:
    figure = _by_cell(table, _spreads)
    theory = "theory (large N)" if table.rstd_theory.notna().any() else ""
    _legend(figure, "measured, and 95% bootstrap interval", theory)
    return figure


def _by_cell(table: pd.DataFrame, draw: Callable[[Axes, pd.DataFrame], None]) -> Figure:
    """A panel per model, and in it a row per cell."""
    models = labels.groups(table, labels.model_columns(table))
    count = len(models[0][1])
    title = labels.shared(table, [*labels.model_columns(table), "n", *labels.method_columns(table)])
    figure, filled = plotting.panels(
        models,
        title + plotting.omitted(count, MAX_ROWS, "cells of each model"),
        width=3,
        height=0.9 + 0.19 * min(count, MAX_ROWS),
    )
    # Every model meets the same methods and sizes, so one column of names serves a row of panels.
    rows = labels.groups(models[0][1], [*labels.method_columns(table), "n"])[:MAX_ROWS]
    names = [name if len(name) <= 70 else f"{name[:69]}…" for name, _ in rows]
    figure.set_figwidth(figure.get_figwidth() + 0.06 * max(map(len, names)))
    for axes, cells in filled:
        draw(axes, cells[:MAX_ROWS])
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.locator_params(axis="x", nbins=5)
        first = axes.get_subplotspec().is_first_col()  # type: ignore[union-attr]
        axes.set_yticks(range(len(names)), names if first else [])
        axes.set_ylim(len(names) - 0.5, -0.5)
    return figure


def _estimates(axes: Axes, cells: pd.DataFrame) -> None:
    logs = cells[["log_mean", "log_ci_low", "log_ci_high", "log_exact"]]
    # In units of a power of ten, taken from the logs: the probability itself may underflow.
    largest = logs[["log_mean", "log_exact"]].max(axis=None)
    power = math.floor(largest / math.log(10)) if np.isfinite(largest) else 0
    with np.errstate(over="ignore"):
        mean, low, high, exact = np.exp(logs.to_numpy().T - power * math.log(10))
    _intervals(axes, cells.method, np.array([mean, low, np.minimum(high, 20), exact]).T)
    axes.set_xlim(right=min(axes.get_xlim()[1], 20))  # a vast interval runs off the edge
    axes.set_xlabel(f"probability / 1e{power}" if power else "probability")


def _spreads(axes: Axes, cells: pd.DataFrame) -> None:
    _intervals(axes, cells.method, cells[list(RSTD[1:])].to_numpy())
    axes.set_xlim(0, 1.05 * plotting.extent(cells, RSTD)[1])
    axes.set_xlabel(RSTD.title)


def _intervals(axes: Axes, methods: pd.Series, rows: np.ndarray) -> None:
    """Each row holds a value, its two bounds and its theoretical value."""
    for y, (method, row) in enumerate(zip(pd.factorize(methods)[0], rows, strict=True)):
        value, low, high, theory = row
        marks = MARKS[method % len(MARKS)]
        axes.plot([low, high], [y, y], color=marks["color"])
        axes.plot(value, y, **marks)
        axes.plot([theory, theory], [y - 0.5, y + 0.5], color="0.2", linewidth=1)


def _legend(figure: Figure, measured: str, theory: str) -> None:
    entries = {measured: Line2D([], [], color="0.5", marker="o")}
    if theory:
        entries[theory] = Line2D([], [], color="0.2", linestyle="", marker="|", markersize=10)
    plotting.legend(figure, entries)

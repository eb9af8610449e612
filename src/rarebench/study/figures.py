"""The figures that every study gets."""

import math
from collections.abc import Iterator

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
    if table.rstd.notna().any():
        yield (
            "rstd_by_cost",
            plotting.curves(table, "cost", RSTD, x_title="cost of one run", log_y=True),
        )
        axes = ["n", *table.attrs["parameters"], *table.attrs["options"]]
        for name in labels.varying(table, axes):
            if pd.api.types.is_numeric_dtype(table[name]):
                yield f"rstd_by_{name}", plotting.curves(table, name, RSTD, log_y=name == "n")


def estimates(table: pd.DataFrame) -> Figure:
    """Each cell's mean and interval, with a panel per model."""
    models = labels.groups(table, labels.model_columns(table))
    count = len(models[0][1])
    title = labels.shared(table, [*labels.model_columns(table), "n"])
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
        _intervals(axes, cells[:MAX_ROWS])
        first = axes.get_subplotspec().is_first_col()  # type: ignore[union-attr]
        axes.set_yticks(range(len(names)), names if first else [])
        axes.set_ylim(len(names) - 0.5, -0.5)

    entries = {"mean and 95% interval": Line2D([], [], color="0.3", marker="o")}
    if table.log_exact.notna().any():
        entries["exact"] = Line2D([], [], color="0.3", linestyle="--")
    plotting.legend(figure, entries)
    return figure


def _intervals(axes: Axes, cells: pd.DataFrame) -> None:
    logs = cells[["log_mean", "log_ci_low", "log_ci_high", "log_exact"]]
    # In units of a power of ten, taken from the logs: the probability itself may underflow.
    largest = logs[["log_mean", "log_exact"]].max(axis=None)
    power = math.floor(largest / math.log(10)) if np.isfinite(largest) else 0
    with np.errstate(over="ignore"):
        mean, low, high, exact = np.exp(logs.to_numpy().T - power * math.log(10))
    methods = pd.factorize(cells.method)[0]
    for row, method in enumerate(methods):
        marks = MARKS[method % len(MARKS)]
        axes.plot([low[row], min(high[row], 30)], [row, row], color=marks["color"])
        axes.plot(mean[row], row, **marks)
    if np.isfinite(exact[0]):
        axes.axvline(exact[0], color="0.3", linestyle="--")
    axes.set_xlabel(f"probability / 1e{power}" if power else "probability")
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.locator_params(axis="x", nbins=5)

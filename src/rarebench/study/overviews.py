"""Figures that take in the whole of a study with more cells than can be read one by one."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rarebench.study import labels, plotting
from rarebench.study.figures import numeric_axes
from rarebench.study.plotting import PROBABILITY, ROW, SERIES
from rarebench.study.style import MARKS

FEW_CELLS, FEW_MODELS = 12, 3
MAX_MODELS = 60
MANY_POINTS = 500
REACH = 2  # powers of ten. A ratio beyond it is drawn at the edge.


def overviews(table: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    table = table.assign(
        **{name: table[f"log_{name[1:]}"] / math.log(10) for name in PROBABILITY[1:]}
    )
    table.loc[table.log_mean == -np.inf, list(PROBABILITY[1:4])] = np.nan
    if table[PROBABILITY.value].isna().all():
        return
    for name in numeric_axes(table):
        if name in table.attrs["parameters"] and table[name].nunique() > 2:
            yield f"estimates_by_{name}", plotting.curves(table, name, PROBABILITY)
    models = labels.model_columns(table)
    by_words = [
        name for name in labels.varying(table, models) if table[name].dtype.kind not in "iuf"
    ]
    if by_words and labels.numbered(table, models).nunique() > FEW_MODELS:
        yield "estimates_by_model", by_model(table)
    if np.isfinite(table[PROBABILITY.value] - table[PROBABILITY.theory]).sum() > FEW_CELLS:
        yield "theory", agreement(table)


def by_model(table: pd.DataFrame) -> Figure:
    """A row per model, with the means of all its cells on one scale."""
    table, names, note = _by_method(table)
    models = labels.model_columns(table)
    figure, [(axes, cells)] = plotting.rows_in_panels(
        [("", table)],
        labels.groups(table, models),
        labels.shared(table, [*models, "n"]) + note,
        MAX_MODELS,
        "models",
    )
    entries = {}
    for number, rows in cells.groupby(SERIES):
        y = rows[ROW] + 0.6 * ((number + 0.5) / len(names) - 0.5)
        axes.hlines(y, rows[PROBABILITY.low], rows[PROBABILITY.high], color=MARKS[number]["color"])
        [entries[names[number]]] = axes.plot(rows[PROBABILITY.value], y, ls="", **MARKS[number])
    if cells[PROBABILITY.theory].notna().any():
        look: Any = {"color": "0.2", "linestyle": "", "marker": "|", "markersize": 12}
        [entries["exact"]] = axes.plot(cells[PROBABILITY.theory], cells[ROW], **look)
    for y, rows in cells.groupby(ROW):
        if rows[PROBABILITY.value].isna().all():
            plotting.remark(axes, y, ", ".join(rows.status.unique()))
    plotting.power_scale(axes, "x", cells[[PROBABILITY.value, PROBABILITY.theory]])
    axes.set_xlabel("probability: mean and 95% interval")
    plotting.legend(figure, entries)
    return figure


def agreement(table: pd.DataFrame) -> Figure:
    """A point per cell: its mean over the exact answer, and its spread over the theory's."""
    table, names, note = _by_method(table)
    exact = table[PROBABILITY.theory]
    with np.errstate(all="ignore"):
        spread = np.log10(table.rstd_theory)
        views = {
            ("exact probability", "mean / exact"): (exact, table[PROBABILITY.value] - exact),
            ("rstd in theory", "measured rstd / theory"): (spread, np.log10(table.rstd) - spread),
        }
    views = {titles: view for titles, view in views.items() if np.isfinite(view[1]).any()}
    title = labels.shared(table, [*labels.model_columns(table), "n"]) + note
    figure, filled = plotting.panels([("", table)] * len(views), title, width=3.8)
    for (axes, _), (titles, (x, y)) in zip(filled, views.items(), strict=True):
        known = np.isfinite(y)
        _ratios(axes, x[known], y[known], table[SERIES][known])
        axes.set(xlabel=titles[0], ylabel=titles[1])
    drawn = {k for _, y in views.values() for k in table[SERIES][np.isfinite(y)]}
    plotting.legend(
        figure, {names[k]: Line2D([], [], linestyle="", **MARKS[k]) for k in sorted(drawn)}
    )
    return figure


def _by_method(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.Index, str]:
    """The cells of as many methods as there are marks, their names, and a note of any others."""
    methods, names = pd.factorize(table.method)
    note = plotting.omitted(len(names), len(MARKS), "methods")
    return table.assign(**{SERIES: methods})[methods < len(MARKS)], names[: len(MARKS)], note


def _ratios(axes: Axes, x: pd.Series, y: pd.Series, series: pd.Series) -> None:
    """Both are logs to base ten."""
    many, beyond = len(x) > MANY_POINTS, int((y.abs() > REACH).sum())
    ratios = 10 ** y.clip(-REACH, REACH)
    for number in series.unique():
        own = series == number
        look: Any = {"markersize": 2.5 if many else 4.5, "alpha": 0.7, "rasterized": many}
        axes.plot(x[own], ratios[own], linestyle="", **look, **MARKS[number])
    axes.axhline(1, color="0.3", linestyle="--", linewidth=1)
    plotting.power_scale(axes, "x", x)
    low, high = min(ratios.min(), 0.99), max(ratios.max(), 1.01)
    margin = (high / low) ** 0.06
    plotting.log_scale(axes, "y", low / margin, high * margin)
    if beyond:
        axes.set_title(f"{beyond:,} at the edge are further off", fontsize="small")

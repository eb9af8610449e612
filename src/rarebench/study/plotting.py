"""The parts that the figures of a study share."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rarebench.plot.style import MARKS, layout
from rarebench.study import labels
from rarebench.study.labels import Groups
from rarebench.study.storage import atomic

MAX_PANELS = 12
MAX_ROWS = 30
# Columns that figures add, under names that no parameter can have.
ROW, SERIES = "#row", "#series"


class Measure(NamedTuple):
    """The columns of a quantity, of its band and of its theoretical value."""

    title: str
    value: str
    low: str
    high: str
    theory: str


RSTD = Measure("relative standard deviation", "rstd", "rstd_low", "rstd_high", "rstd_theory")


def save(figure: Figure, stem: Path) -> None:
    for kind in ("png", "pdf"):
        with atomic(stem.with_name(f"{stem.name}.{kind}")) as partial:
            figure.savefig(partial, format=kind)
        figure.set_layout_engine("none")  # the layout is half the cost, and need not be redone


def panels(
    groups: Groups, title: str, *, width: float = 3.4, height: float = 2.7, columns: int = 3
) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    """A figure with a titled panel per group."""
    title += omitted(len(groups), MAX_PANELS, "panels")
    groups = groups[:MAX_PANELS]
    rows = math.ceil(len(groups) / columns)
    columns = math.ceil(len(groups) / rows)
    size = (max(5.8, width * columns), height * rows + 1)
    figure = Figure(figsize=size, layout=layout())
    figure.suptitle(labels.wrapped(title, int(13 * size[0])), fontsize="medium")
    filled = []
    for i, (label, table) in enumerate(groups, start=1):
        axes = figure.add_subplot(rows, columns, i)
        axes.set_title(labels.wrapped(label, 38), fontsize="medium")
        if len(table) and (table.extinct == table.seeds).all():
            axes.text(0.5, 0.5, "every run is extinct", ha="center", transform=axes.transAxes)
        filled.append((axes, table))
    return figure, filled


def rows_in_panels(
    groups: Groups, rows: Groups, title: str
) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    """A panel per group, with named rows. Each cell gets its place among them, as ROW."""
    row_of = pd.Series({i: k for k, (_, cells) in enumerate(rows) for i in cells.index})
    names = [name if len(name) <= 70 else f"{name[:69]}…" for name, _ in rows]
    own = [sorted(row_of[cells.index]) for _, cells in groups]
    # Where the panels have most rows in common, one column of names serves them all.
    common = len(rows) <= min(MAX_ROWS, 1.5 * max(map(len, own)))
    count = len(rows) if common else max(map(len, own))
    lettering = 0.06 * max(map(len, names))
    figure, filled = panels(
        groups,
        title + omitted(count, MAX_ROWS, "cells of each model"),
        width=3 if common else 2.4 + lettering,
        height=0.9 + 0.19 * min(count, MAX_ROWS),
    )
    figure.set_figwidth(figure.get_figwidth() + lettering * common)
    placed = []
    for (axes, cells), present in zip(filled, own, strict=False):
        shown = list(range(len(rows))) if common else present[:MAX_ROWS]
        named = not common or axes.get_subplotspec().is_first_col()  # type: ignore[union-attr]
        axes.set_yticks(range(len(shown)), [names[k] for k in shown] if named else [])
        axes.set_ylim(len(shown) - 0.5, -0.5)
        for k in set(shown) - set(present):
            remark(axes, k, "not run", color="0.65")
        cells = cells[row_of[cells.index].isin(shown)]
        placed.append((axes, cells.assign(**{ROW: [shown.index(row_of[i]) for i in cells.index]})))
    return figure, placed


def remark(axes: Axes, row: float, text: str, color: str = "0.35") -> None:
    """Words in place of a row's value."""
    where = axes.get_yaxis_transform()
    backing = {"color": "white", "pad": 1}
    axes.text(
        0.03, row, text, transform=where, va="center", color=color, size="small", bbox=backing
    )


def omitted(count: int, limit: int, what: str) -> str:
    return f" (the first {limit} of {count} {what})" if count > limit else ""


def legend(figure: Figure, entries: dict[str, Any]) -> None:
    texts = [labels.wrapped(text, 60) for text in entries]
    longest = min(60, max(map(len, texts)))
    columns = max(1, int(14 * figure.get_figwidth() / (longest + 8)))
    rows = math.ceil(len(texts) / columns)
    figure.set_figheight(figure.get_figheight() + 0.18 * (rows - 1))
    figure.legend(
        entries.values(), texts, loc="outside lower center", ncols=math.ceil(len(texts) / rows)
    )


def extent(cells: pd.DataFrame, y: Measure) -> tuple[float, float]:
    """The range to show. A band or a theory may be infinite, so they count only near the values."""
    values = cells[y.value][np.isfinite(cells[y.value])]
    if not values.max() > 0:
        return 0, 1
    shown = cells[list(y[1:])].to_numpy()
    shown = shown[(shown >= values.min() / 10) & (shown <= values.max() * 10)]
    return shown.min(), shown.max()


def log_scale(axes: Axes, which: str, low: float, high: float) -> None:
    """With plain numbers as labels, since the default ones are TeX."""
    axes.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    axis = getattr(axes, f"{which}axis")
    steps = (1,) if high > 300 * low else (1, 3) if high > 30 * low else (1, 2, 5)
    narrow = high < 8 * low
    axis.set_major_locator(
        ticker.MaxNLocator(4 if which == "x" else 7, steps=[1, 2, 5, 10])
        if narrow
        else ticker.LogLocator(subs=steps)
    )
    axis.set_major_formatter(lambda value, _: f"{value:.5g}".replace("e+0", "e").replace("e+", "e"))
    axis.set_minor_locator(ticker.NullLocator())


def curves(
    table: pd.DataFrame,
    x: str,
    y: Measure,
    *,
    title: str = "",
    x_title: str = "",
    log_y: bool = False,
) -> Figure:
    """`y` against the column `x`, with a panel per model and n, and a series per method."""
    along = "n" if x == "cost" else x
    by_panel = [name for name in (*labels.model_columns(table), "n") if name != along]
    by_series = [name for name in labels.method_columns(table) if name != along]
    table = table[~np.isinf(table[x])]
    if labels.varying(table, [x]):
        spread = table.groupby(by_panel, dropna=False)[x].transform("nunique")
        table = table[spread >= min(2, spread.max())]  # a lone point makes no curve
    series = labels.groups(table, by_series)
    title = title or labels.shared(table, [*by_panel, *by_series])
    title += omitted(len(series), len(MARKS), "methods")
    table = table[table.index.isin([i for _, rows in series[: len(MARKS)] for i in rows.index])]
    figure, filled = panels(labels.groups(table, by_panel), title)
    for axes, cells in filled:
        for (_, rows), marks in zip(series, MARKS, strict=False):
            _curve(axes, cells[cells.index.isin(rows.index)].sort_values(x), x, y, marks)
        axes.set(xlabel=x_title or x, ylabel=y.title)
        low, high = cells[x].min(), cells[x].max()
        if low > 0 and (along == "n" or high >= 30 * low):
            log_scale(axes, "x", low / 1.25, high * 1.25)
        low, high = extent(cells, y)
        if low > 0 and (log_y or high >= 30 * low):
            log_scale(axes, "y", low / 1.1, high * 1.1)
        else:
            axes.set_ylim(0, high * 1.05)

    entries: dict[str, Any] = {
        name: Line2D([], [], linestyle="", **marks)
        for (name, _), marks in zip(series, MARKS, strict=False)
    }
    entries["95% bootstrap band"] = Patch(color="0.85")
    if table[y.theory].notna().any():
        entries["theory (large N)"] = Line2D([], [], color="0.3", linestyle="--")
    legend(figure, entries)
    return figure


def _curve(axes: Axes, rows: pd.DataFrame, x: str, y: Measure, marks: dict[str, Any]) -> None:
    color = marks["color"]
    if rows[x].isna().all():  # a method without this option, as a level to compare with
        for _, row in rows.dropna(subset=y.value).iterrows():
            axes.axhspan(row[y.low], row[y.high], color=color, alpha=0.12, linewidth=0)
            axes.axhline(row[y.theory], color=color, linestyle="--")
            axes.axhline(row[y.value], markevery=[0], clip_on=False, linewidth=0.8, **marks)
    elif len(rows) > 1:
        axes.fill_between(rows[x], rows[y.low], rows[y.high], color=color, alpha=0.18, linewidth=0)
        axes.plot(rows[x], rows[y.theory], color=color, linestyle="--")
    else:
        axes.vlines(rows[x], rows[y.low], rows[y.high], color=color, alpha=0.25, linewidth=6)
        axes.plot(rows[x], rows[y.theory], color=color, marker="_", markersize=14)
    axes.plot(rows[x], rows[y.value], linewidth=0.8 * rows[y.theory].isna().all(), **marks)

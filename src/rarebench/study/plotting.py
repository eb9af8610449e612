"""The parts that the figures of a study share."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from rarebench.study import labels
from rarebench.study.labels import Grouping, Groups
from rarebench.study.storage import atomic
from rarebench.study.style import MARKS, layout

MAX_PANELS, SAMPLE_PANELS = 12, 3
MAX_ROWS = 30
MAX_MARKERS = 25  # on one curve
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
PROBABILITY = Measure("probability", "#mean", "#ci_low", "#ci_high", "#exact")  # as logs to base 10
THEORY = "theory (large N)"
BACKING = {"color": "white", "pad": 1}


def save(figure: Figure, stem: Path) -> None:
    for kind in ("png", "pdf"):
        with atomic(stem.with_name(f"{stem.name}.{kind}")) as partial:
            figure.savefig(partial, format=kind)
        figure.set_layout_engine("none")  # the layout is half the cost, and need not be redone


def panels(
    groups: Groups,
    title: str,
    *,
    width: float = 3.4,
    height: float = 2.7,
    columns: int = 3,
    room: int = MAX_PANELS,
) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    """A figure with a titled panel per group."""
    note = omitted(len(groups), room, "panels")
    groups = [(labels.wrapped(label, 36), table) for label, table in groups[:room]]
    rows = math.ceil(len(groups) / columns)
    columns = math.ceil(len(groups) / rows)
    height += 0.17 * max(label.count("\n") for label, _ in groups)
    figure = Figure(figsize=(max(5.8, width * columns), height * rows + 1), layout=layout())
    letters = int(12 * figure.get_figwidth())
    heading = labels.wrapped(labels.elided(title, 2 * letters) + note, letters)
    figure.suptitle(heading, fontsize="medium")
    figure.set_figheight(figure.get_figheight() + 0.17 * heading.count("\n"))
    filled = []
    for i, (label, table) in enumerate(groups, start=1):
        axes = figure.add_subplot(rows, columns, i)
        axes.set_title(label, fontsize="medium", y=1)  # a place to find costs a layout of the axes
        filled.append((axes, table))
    return figure, filled


def _room(groups: Groups, share: float) -> int:
    """How many panels to draw, if each has room for that share of its cells.

    A figure of under a quarter of the cells is a mere sample, which need not take long to draw.
    """
    return MAX_PANELS if min(1, share) * min(1, MAX_PANELS / len(groups)) >= 0.25 else SAMPLE_PANELS


def rows_in_panels(
    groups: Groups,
    rows: Groups,
    title: str,
    limit: int = MAX_ROWS,
    what: str = "cells of each model",
) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    """A panel per group, with named rows. Each cell gets its place among them, as ROW."""
    rows = Grouping.of(rows)
    own = [sorted(set(rows.numbers[cells.index])) for _, cells in groups[:MAX_PANELS]]
    longest = max(map(len, own))
    room = _room(groups, limit / longest)
    own = [present[:limit] for present in own[:room]]
    used = sorted(set().union(*own))
    # Where the panels have most rows in common, one column of names serves them all.
    common = len(used) <= min(limit, 1.5 * longest)
    shown = [used if common else present for present in own]
    names = {k: labels.elided(rows.names[k], 70) for some in shown for k in some}
    lettering = 0.07 * max(map(len, names.values()))
    figure, filled = panels(
        groups,
        title + omitted(longest, limit, what),
        width=3 if common else 2.4 + lettering,
        height=0.9 + 0.19 * max(map(len, shown)),
        columns=3 if common or lettering < 2 else 2,
        room=room,
    )
    figure.set_figwidth(figure.get_figwidth() + lettering * common)
    placed = []
    for (axes, cells), some, present in zip(filled, shown, own, strict=True):
        named = not common or axes.get_subplotspec().is_first_col()  # type: ignore[union-attr]
        axes.set_yticks(range(len(some)), [names[k] for k in some] if named else [])
        axes.set_ylim(len(some) - 0.5, -0.5)
        for k in set(some) - set(present):
            remark(axes, some.index(k), "not run", color="0.55")
        places = rows.numbers[cells.index].map({k: y for y, k in enumerate(some)})
        placed.append((axes, cells.assign(**{ROW: places})[places.notna()]))
    return figure, placed


def remark(axes: Axes, row: float, text: str, color: str = "0.35") -> None:
    """Words in place of a row's value."""
    where = axes.get_yaxis_transform()
    axes.text(
        0.03, row, text, transform=where, va="center", color=color, size="small", bbox=BACKING
    )


def omitted(count: int, limit: int, what: str) -> str:
    return f" (the first {limit} of {count:,} {what})" if count > limit else ""


def legend(figure: Figure, entries: dict[str, Any]) -> None:
    texts = [labels.wrapped(text, 60) for text in entries]
    longest = min(60, max(map(len, texts)))
    columns = max(1, int(13.5 * figure.get_figwidth() / (longest + 8)))
    rows, lines = math.ceil(len(texts) / columns), 1 + max(text.count("\n") for text in texts)
    figure.set_figheight(figure.get_figheight() + 0.18 * (rows * lines - 1))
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
    axis.set_major_formatter(_plain)
    axis.set_minor_locator(ticker.NullLocator())


def power_scale(axes: Axes, which: str, logs: ArrayLike) -> None:
    """An axis of logs to base ten, labelled with the numbers, which may be too small for floats."""
    logs = np.asarray(logs)[np.isfinite(np.asarray(logs))]
    low, high = (logs.min(), logs.max()) if len(logs) else (-3, 0)
    margin = max(0.05 * (high - low), 0.1)
    low, high = low - margin, high + margin
    axes.set(**{f"{which}lim": (low, high)})
    axis = getattr(axes, f"{which}axis")
    if high - low > 2.5:
        axis.set_major_locator(ticker.MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    else:
        digits = (1, 2, 5) if high - low > 0.9 else (1, 1.5, 2, 3, 4, 5, 6, 8)
        powers = range(math.floor(low), math.ceil(high))
        axis.set_major_locator(
            ticker.FixedLocator([p + math.log10(d) for p in powers for d in digits])
        )

    def number(log: float, _: object) -> str:
        power = math.floor(log + 1e-9)
        return f"{10**log:.2g}" if -2 <= power < 2 else f"{10 ** (log - power):.2g}e{power}"

    axis.set_major_formatter(number)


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
    series = Grouping.of(labels.groups(table, by_series))
    title = title or labels.shared(table, [*by_panel, *by_series])
    title += omitted(len(series), len(MARKS), "methods")
    table = table.assign(**{SERIES: series.numbers})[series.numbers < len(MARKS)]
    groups = labels.groups(table, by_panel)
    figure, filled = panels(groups, title, room=_room(groups, len(MARKS) / len(series)))
    for axes, cells in filled:
        for number, rows in cells.sort_values(x).groupby(SERIES):
            _curve(axes, rows, x, y, MARKS[number])
        axes.set(xlabel=x_title or labels.elided(x, 40), ylabel=y.title)
        _scale_x(axes, cells[x].dropna(), always_log=along == "n")
        _scale_y(axes, cells, y, log_y)

    entries: dict[str, Any] = {
        name: Line2D([], [], linestyle="", **marks)
        for name, marks in zip(series.names, MARKS, strict=False)
    }
    band, theory = ("interval", "exact") if y is PROBABILITY else ("bootstrap band", THEORY)
    entries[f"95% {band}"] = Patch(color="0.85")
    if table[y.theory].notna().any():
        entries[theory] = Line2D([], [], color="0.3", linestyle="--")
    legend(figure, entries)
    return figure


def _curve(axes: Axes, rows: pd.DataFrame, x: str, y: Measure, marks: dict[str, Any]) -> None:
    color = marks["color"]
    at, value, low, high, theory = rows[[x, *y[1:]]].to_numpy(float).T
    if np.isnan(at).all():  # a method without this option, as a level to compare with
        for i in np.flatnonzero(np.isfinite(value)):
            axes.axhspan(low[i], high[i], color=color, alpha=0.12, linewidth=0)
            axes.axhline(theory[i], color=color, linestyle="--")
            axes.axhline(value[i], markevery=[0], clip_on=False, linewidth=0.8, **marks)
        return
    crowded = len(at) > MAX_MARKERS
    if y is PROBABILITY:  # which is the same for every method
        axes.plot(at, theory, color="0.3", linestyle="--", zorder=3)
    elif len(at) > 1:  # the hollow ends say whose it is without the colour
        axes.plot(at, theory, linestyle="--", markevery=[0, -1], mfc="none", mew=0.6, **marks)
    else:
        axes.plot(at, theory, color=color, marker="_", markersize=14)
    if len(at) > 1:
        axes.fill_between(at, low, high, color=color, alpha=0.18, linewidth=0, rasterized=crowded)
    # A band needs two neighbours, and so leaves out a point between cells that have no value.
    known = np.pad(np.isfinite(value), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    if alone.any():
        axes.vlines(at[alone], low[alone], high[alone], color=color, alpha=0.25, linewidth=6)
    if crowded:  # a few markers, above the other curves, say whose it is
        axes.plot(at, value, color=color, linewidth=0.5)
        marked = alone | (np.arange(len(at)) % math.ceil(2 * len(at) / MAX_MARKERS) == 0)
        axes.plot(at[marked], value[marked], ls="", ms=6, mec="white", mew=0.6, zorder=2.5, **marks)
    else:
        axes.plot(at, value, linewidth=0.8 * np.isnan(theory).all(), **marks)


def _scale_x(axes: Axes, values: pd.Series, always_log: bool) -> None:
    """Logarithmic if the values are spaced more like powers than evenly, whatever their signs."""
    low, high = values.min(), values.max()
    sizes = np.unique(np.abs(values[values != 0]))
    wide = len(sizes) > 1 and sizes[-1] >= 30 * sizes[0]
    wide = wide and (len(sizes) == 2 or np.median(sizes) < sizes[-1] / 4)
    if low > 0 and (always_log or wide):
        log_scale(axes, "x", low / 1.25, high * 1.25)
    elif wide:
        axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(sizes[0])))
        axes.xaxis.get_major_locator().set_params(numticks=5)  # type: ignore[call-arg]
        axes.xaxis.set_major_formatter(_plain)
        axes.autoscale(axis="x")
    else:
        whole = bool((values % 1 == 0).all())
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=whole, steps=[1, 2, 5, 10]))
        if low < high:  # a cell with no value keeps its place
            axes.set_xlim(low - (high - low) / 20, high + (high - low) / 20)
    # A few values that are well apart make the best ticks.
    few = np.unique(values)
    if 0 < len(few) <= 5 and all(float(f"{value:.4g}") == value for value in few):
        place = axes.xaxis.get_transform().transform
        if (np.diff(place(few)) > 0.18 * np.ptp(place(np.array(axes.get_xlim())))).all():
            axes.set_xticks(few, [_plain(value) for value in few])


def _scale_y(axes: Axes, cells: pd.DataFrame, y: Measure, log_y: bool) -> None:
    if not np.isfinite(cells[y.value]).any():
        words = labels.wrapped(f"no value: {', '.join(cells.status.unique())}", 36)
        axes.text(0.5, 0.5, words, ha="center", transform=axes.transAxes, bbox=BACKING)
    if y is PROBABILITY:
        power_scale(axes, "y", cells[[y.value, y.theory]])
        return
    low, high = extent(cells, y)
    if low > 0 and (log_y or high >= 30 * low):
        log_scale(axes, "y", low / 1.1, high * 1.1)
    else:
        axes.set_ylim(0, high * 1.05)


def _plain(value: float, _: object = None) -> str:
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.5g}")

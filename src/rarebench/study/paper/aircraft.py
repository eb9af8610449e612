"""Risk against the spacing of routes or the threshold, and the paths that lead to a conflict."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.interpolate import PchipInterpolator

from rarebench.plot import plan_view
from rarebench.plot.style import MARKS, layout
from rarebench.study import labels, plotting
from rarebench.study.grid import Study
from rarebench.study.paper.needs import AIRCRAFT_AXES, SWITCHING
from rarebench.study.plotting import SERIES

TITLES = {"spacing": "route spacing (NM)", "miss": "planned miss distance (NM)"}
MOST_PANELS, MOST_RUNS = 4, 30
DEPTH = 3  # decades that are shown below the least exact answer
RATIOS = (0.6, 1.4)
PLAN_N, PLAN_PATHS = 5000, 60


def figures(study: Study, table: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    table = table[table.model.isin(AIRCRAFT_AXES)]
    if len(aircraft := table[table.model != SWITCHING]):
        yield "risk", risk(aircraft, "Probability of a conflict")
    if len(switching := table[table.model == SWITCHING]):
        yield "switching", risk(switching, "Probability of reaching the threshold")
    yield from _plans(study, aircraft[aircraft.model != "hybrid_routes"])


def risk(table: pd.DataFrame, title: str) -> Figure:
    """A column per model: above, its means along its axis, and below, their ratios."""
    series = labels.groups(table, [*labels.method_columns(table), "n"])
    title += plotting.omitted(len(series), len(MARKS), "methods")
    series = series[: len(MARKS)]
    numbers = pd.Series({i: k for k, (_, rows) in enumerate(series) for i in rows.index})
    table = table.loc[numbers.index].assign(**{SERIES: numbers}).sort_index()
    fixed = [name for name in labels.model_columns(table) if name not in AIRCRAFT_AXES.values()]
    models = labels.groups(table, fixed)
    title += plotting.omitted(len(models), MOST_PANELS, "models")
    models = models[:MOST_PANELS]

    figure = Figure(figsize=(max(6.6, 3.3 * len(models)), 5.4), layout=layout())
    figure.suptitle(
        f"{title}: means of {table.seeds.max()} runs, with 95% intervals", size="medium"
    )
    panels = figure.subplots(2, len(models), squeeze=False, sharex="col", height_ratios=[2, 1])
    for (upper, lower), (label, cells) in zip(panels.T, models, strict=True):
        axis = AIRCRAFT_AXES[cells.model.iloc[0]]
        upper.set_title(labels.wrapped(label or cells.model.iloc[0], 38), fontsize="medium")
        lower.set_xlabel(TITLES.get(axis, axis))
        _means(upper, cells, axis)
        _ratios(lower, cells, axis)
    keys = {name: Line2D([], [], ls="", **m) for (name, _), m in zip(series, MARKS, strict=False)}
    if table.exact.notna().any():
        keys["exact, by quadrature"] = Line2D([], [], color="0.2", linewidth=1)
    keys["single runs"] = Line2D([], [], color="0.4", marker="_", ls="")
    keys["0, or below the scale"] = Line2D([], [], color="0.4", marker=11, ls="", markersize=6)
    plotting.legend(figure, keys)
    return figure


def _means(axes: Axes, cells: pd.DataFrame, axis: str) -> None:
    exact = cells[cells.exact > 0].groupby(axis).log_exact.first()
    if len(exact) > 1:
        x = np.linspace(exact.index[0], exact.index[-1], 200)
        axes.plot(x, np.exp(PchipInterpolator(exact.index, exact)(x)), color="0.2", linewidth=1)
    else:
        axes.plot(exact.index, np.exp(exact), "_", color="0.2", markersize=40)
    known = _references(cells, axis).dropna()
    low, high = (known.min() / 10**DEPTH, 10 * known.max()) if len(known) else (1e-12, 1)
    plotting.log_scale(axes, "y", low, high)
    axes.set_ylabel("probability")
    x = _dodged(cells, axis)
    _points(axes, cells, x, 1.0)
    for place, series, logs in zip(x, cells[SERIES], cells.log_estimates, strict=True):
        runs = np.exp(logs[:MOST_RUNS]).clip(low, high)
        color = MARKS[series]["color"]
        axes.plot([place] * len(runs), runs, "_", color=color, alpha=0.5, clip_on=False)


def _ratios(axes: Axes, cells: pd.DataFrame, axis: str) -> None:
    axes.axhline(1, color="0.2", linewidth=1)
    name = "exact" if cells.exact.notna().all() else "median of the methods"
    axes.set(ylim=RATIOS, ylabel=labels.wrapped(f"mean / {name}", 18))
    _points(axes, cells, _dodged(cells, axis), _references(cells, axis))


def _references(cells: pd.DataFrame, axis: str) -> pd.Series:
    found = cells["mean"].where(cells["mean"] > 0).groupby(cells[axis]).transform("median")
    return cells.exact.where(cells.exact > 0) if cells.exact.notna().all() else found


def _dodged(cells: pd.DataFrame, axis: str) -> pd.Series:
    """The methods side by side about each value, so that none hides another."""
    values = np.unique(cells[axis]).astype(float)
    room = min(0.5 * np.diff(values).min(initial=np.inf), 0.07 * (np.ptp(values) or 1))
    rank = cells[SERIES].rank(method="dense")
    return cells[axis] + room * (rank - (rank.max() + 1) / 2) / rank.max()


def _points(axes: Axes, cells: pd.DataFrame, x: pd.Series, unit: float | pd.Series) -> None:
    """A value beyond the axes is marked at their edge."""
    bottom, top = axes.get_ylim()
    values = cells[["mean", "ci_low", "ci_high"]].div(unit, axis=0).to_numpy()
    for place, series, (mean, low, high) in zip(x, cells[SERIES], values, strict=True):
        color = MARKS[series]["color"]
        if bottom <= mean <= top:
            axes.plot([place, place], np.clip([low, high], bottom, top), color=color, linewidth=1)
            axes.plot(place, mean, markersize=3.5, **MARKS[series])
        elif not math.isnan(mean):
            edge, marker = (top, 10) if mean > top else (bottom, 11)
            axes.plot(place, edge, color=color, marker=marker, markersize=6, clip_on=False)


def _plans(study: Study, table: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    """For each model, at the parameters whose risk is nearest to 1e-9."""
    from rarebench.critical import trajectories  # imports Numba

    for name, cells in table[table["mean"] > 0].groupby("model", sort=False):
        choice = study.cells[(cells.log_mean - math.log(1e-9)).abs().idxmin()].model
        paths = trajectories(study.build(choice), n=PLAN_N, paths=PLAN_PATHS, seed=study.seed)
        figure = plan_view(paths)
        figure.suptitle(
            f"{labels.wrapped(str(choice), 90)}\n{figure.get_suptitle()}", size="medium"
        )
        yield f"plan_{name}", figure

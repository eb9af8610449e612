"""How the law of the entrance into a level, in time and in state, moves from level to level."""

from typing import Any, NamedTuple

import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rarebench.plot import samples
from rarebench.plot.style import StyledFigure, layout, style

MAX_LEVELS = 8
POINTS = 250  # of each level


class Entrance(NamedTuple):
    level: float
    weights: np.ndarray
    times: np.ndarray
    states: np.ndarray


def entrances(runs: xr.Dataset, coordinate: samples.Coordinate = None) -> Figure:
    """Draws the weighted entrance laws of `rb.estimate(..., entrances=True)`, at up to 8 levels.

    `coordinate=i` shows x[i] against time, and `coordinate=(i, j)` the plane of the two, which is
    the default for a state that has two. Each run has its own levels, so it shows only the first:
    pick another with `runs.isel(replicate=k)`.
    """
    if not isinstance(runs, xr.Dataset) or "log_estimate" not in runs:
        raise TypeError("plot.entrances takes the Dataset of rb.estimate(..., entrances=True)")
    if "entrance_time" not in runs:
        raise ValueError(
            "these runs hold no entrance samples: make them with "
            'rb.estimate(model, "splitting", entrances=True)'
        )
    run = runs.isel(replicate=0, missing_dims="ignore")
    dimension = run.sizes["coordinate"] if "entrance_state" in run else 0
    shown = samples.coordinates(coordinate, dimension) or tuple(range(min(dimension, 2)))
    reached = np.flatnonzero(run["entrance_weight"].sum("particle") > 0)
    if not len(reached):
        raise ValueError("no particle of this run entered any level, so there is nothing to draw")
    spaced = np.linspace(0, len(reached) - 1, min(len(reached), MAX_LEVELS)).round().astype(int)
    laws = [_entrance(run.isel(stage=stage), shown) for stage in reached[spaced]]
    colors = sns.color_palette("viridis", len(laws) + 1)[:-1]

    with style():
        figure = StyledFigure(figsize=(7.2 if shown else 4.5, 3.5), layout=layout())
        panels = figure.subplots(1, 2 if shown else 1, squeeze=False)[0]
        _times(panels[0], laws, colors)
        if shown:
            _states(panels[1], laws, colors, shown)
        title = f"Weighted entrances into {len(laws)} of {int(run['level'].count())} levels"
        if runs.sizes.get("replicate", 1) > 1:
            title += " of the first run"
        if run["log_estimate"] == -np.inf:
            title += "; the run then went extinct"
        figure.suptitle(title, fontsize="medium")
    return figure


def _entrance(stage: xr.Dataset, shown: tuple[int, ...]) -> Entrance:
    stage = stage.isel(particle=stage["entrance_weight"].values > 0)
    states = stage["entrance_state"].values[:, list(shown)] if shown else np.empty(0)
    weights = stage["entrance_weight"].values
    return Entrance(
        stage["level"].item(), weights / weights.sum(), stage["entrance_time"].values, states
    )


def _times(axes: Axes, laws: list[Entrance], colors: list[Any]) -> None:
    """A histogram per level, each to the same height."""
    low = min(samples.quantile(law.times, law.weights, 0.001) for law in laws)
    high = max(samples.quantile(law.times, law.weights, 0.995) for law in laws)
    for row, (law, color) in enumerate(zip(laws, colors, strict=True)):
        edges = samples.bin_edges(law.times, low, high, 40)
        mass, _ = np.histogram(law.times, edges, weights=law.weights)
        axes.stairs(row + 0.9 * mass / mass.max(), edges, baseline=row, fill=True, color=color)
    axes.set_yticks(range(len(laws)), _told_apart([law.level for law in laws]))
    axes.set(xlabel="entrance time", ylabel="level")


def _told_apart(levels: list[float]) -> list[str]:
    for digits in range(3, 18):
        names = [f"{level:.{digits}g}" for level in levels]
        if len(set(names)) == len(set(levels)):
            break
    return names


def _states(axes: Axes, laws: list[Entrance], colors: list[Any], shown: tuple[int, ...]) -> None:
    """Points drawn by weight, in their level's colour."""
    points = np.concatenate(
        [
            np.column_stack([law.times, law.states])[samples.thinned(law.weights, POINTS)]
            for law in laws
        ]
    )
    x, y = map(samples.jittered, points.T[-2:])
    axes.scatter(x, y, s=7, c=np.repeat(colors, POINTS, axis=0), alpha=0.45, linewidths=0)
    x_name, y_name = ["entrance time", *(f"x[{i}]" for i in shown)][-2:]
    axes.set(xlabel=x_name, ylabel=y_name)

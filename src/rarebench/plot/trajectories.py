"""Paths, and the law of the time at which they hit the event."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rarebench.plot import samples
from rarebench.plot.style import COLORS, StyledFigure, layout, style

MAX_PATHS = 100
HIT, MISS, MARK = COLORS[0], "0.55", COLORS[1]


def trajectories(paths: xr.Dataset, coordinate: samples.Coordinate = None) -> Figure:
    """Draws the paths of `rb.trajectories` or `rb.simulate`, and the law of their hitting time.

    It shows the score over time. `coordinate=i` shows x[i] instead, and `coordinate=(i, j)` the
    plane of the two. The heavier a path, the darker it is.
    """
    if not isinstance(paths, xr.Dataset) or not {"score", "time"} <= set(paths.variables):
        raise TypeError("plot.trajectories takes the Dataset of rb.trajectories or rb.simulate")
    if "path" not in paths.dims:
        paths = paths.expand_dims("path")
    shown = samples.coordinates(coordinate, paths.sizes.get("coordinate", 0))
    weights, hit = weights_and_hits(paths)
    counted = hit & (weights > 0)
    times = _hitting_times(paths)[counted]
    has_law = len(np.unique(times)) > 1

    with style():
        figure = StyledFigure(figsize=(7.2 if has_law else 5, 3.3), layout=layout())
        panels = figure.subplots(1, 1 + has_law, squeeze=False, width_ratios=[3, 2][: 1 + has_law])
        _paths(panels[0, 0], paths, shown, weights, hit)
        if has_law:
            _hitting_law(panels[0, 1], times, weights[counted])
        title = title_of(paths, hit)
        if len(times) and not has_law:
            title += f"; the hitting time is {times[0]:g}"
        figure.suptitle(title, fontsize="medium")
    return figure


def weights_and_hits(paths: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    count = paths.sizes["path"]
    weights = paths["weight"].values if "weight" in paths else np.ones(count)
    if not weights.sum() > 0:
        raise ValueError("there is no path to draw: none is given, or none has any weight")
    return weights, paths["hit"].values if "hit" in paths else np.ones(count, bool)


def title_of(paths: xr.Dataset, hit: np.ndarray) -> str:
    if "weight" not in paths:
        return f"{hit.sum()} of {len(hit)} paths hit the event"
    title = f"{len(hit)} weighted paths"
    if "effective_ancestors" in paths:  # paths that share their past say less than their number
        title += f" from {paths['effective_ancestors'].item():.0f} effective ancestors"
    return title


def _hitting_times(paths: xr.Dataset) -> np.ndarray:
    if "hitting_time" in paths:
        return paths["hitting_time"].values
    return paths["time"].where(paths["score"].notnull()).max("time").values


def _paths(
    axes: Axes, paths: xr.Dataset, shown: tuple[int, ...], weights: np.ndarray, hit: np.ndarray
) -> None:
    drawn, opacities = chosen(weights, hit)
    score = paths["score"].values[drawn]
    series = [(f"x[{i}]", paths["state"].values[drawn, :, i]) for i in shown] or [("score", score)]
    is_plane = len(series) == 2
    if not is_plane:
        series.insert(0, ("time", np.broadcast_to(paths["time"].values, score.shape)))
    (x_name, true_x), (y_name, true_y) = series
    x, y = samples.jittered(true_x) if is_plane else true_x, samples.jittered(true_y)

    jumps = "steps-post" if not is_plane and samples.is_whole(true_y) else "default"
    for i, (opacity, did_hit) in enumerate(zip(opacities, hit[drawn], strict=True)):
        look = {"color": HIT if did_hit else MISS, "zorder": 2 + did_hit, "drawstyle": jumps}
        axes.plot(x[i], y[i], alpha=opacity, linewidth=0.6, **look)
    axes.set(xlabel=x_name, ylabel=y_name)

    keys = []
    if not hit.all():
        keys += [Line2D([], [], color=HIT, label="hit"), Line2D([], [], color=MISS, label="miss")]
    threshold = paths.attrs.get("threshold", np.nan)
    if np.isfinite(threshold) and not is_plane and np.array_equal(true_y, score, equal_nan=True):
        keys.append(axes.axhline(threshold, color=MARK, linestyle="--", label="threshold"))
    elif len(hits := np.flatnonzero(hit[drawn])):
        ends = score.shape[1] - 1 - np.argmax(~np.isnan(score[hits, ::-1]), axis=1)
        keys += axes.plot(x[hits, ends], y[hits, ends], ".", color=MARK, zorder=4, label="event")
    if is_plane:
        keys += axes.plot(true_x[:, 0], true_y[:, 0], "o", color="0.1", zorder=4, label="start")
    if keys:
        axes.legend(handles=keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderpad=0)


def chosen(weights: np.ndarray, hit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The paths to draw, and their opacities. Hits are picked apart, so that a few still show."""
    drawn, opacities = [], []
    for kind, ink in ((np.flatnonzero(hit), 2.5), (np.flatnonzero(~hit), 2.0)):
        if weights[kind].sum() > 0:
            size = MAX_PATHS if np.ptp(weights[kind]) else min(MAX_PATHS, len(kind))
            picks, copies = np.unique(samples.thinned(weights[kind], size), return_counts=True)
            drawn.append(kind[picks])
            opacities.append(np.minimum(0.9, ink * copies / np.sqrt(size)))
    return np.concatenate(drawn), np.concatenate(opacities)


def _hitting_law(axes: Axes, times: np.ndarray, weights: np.ndarray) -> None:
    count = int(np.clip(2 * samples.effective_size(weights) ** (1 / 3), 5, 40))
    # Paths of no weight to speak of would stretch the axis.
    low, high = (samples.quantile(times, weights, p) for p in (1e-4, 1 - 1e-4))
    edges = samples.bin_edges(times, low, high, count)
    mass, _ = np.histogram(times, edges, weights=weights / weights.sum())
    axes.stairs(mass / np.diff(edges), edges, fill=True, color=HIT, alpha=0.6)
    axes.set(xlabel="hitting time", ylabel="density, given the event")

"""Aircraft's paths, seen from above."""

from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from rarebench import checks
from rarebench.plot.style import COLORS, StyledFigure, layout, style
from rarebench.plot.trajectories import HIT, MARK, MISS, chosen, title_of, weights_and_hits

SWITCHED = COLORS[2]
VIEW = 3.5  # at most this many separations on each side, in the view from the aircraft
SLENDER = 4.0  # a map that is this much longer than it is wide is not drawn to scale


def plan_view(paths: xr.Dataset, separation: float | None = None) -> Figure:
    """Draws aircraft's paths over the ground, and as one of the closest pair sees the other.

    `paths` is from `rb.trajectories` or `rb.simulate`, with aircraft i at x[2i] east and x[2i + 1]
    north. `separation` is the radius of a conflict: by default, minus the threshold.
    """
    if not isinstance(paths, xr.Dataset) or not {"state", "time"} <= set(paths.variables):
        raise TypeError("plot.plan_view takes the Dataset of rb.trajectories or rb.simulate")
    if (size := paths.sizes["coordinate"]) < 4 or size % 2:
        raise ValueError(
            f"the state must hold the east and north of two or more aircraft, but its size is "
            f"{size}; pick them with paths.isel(coordinate=[...])"
        )
    if separation is None and not (separation := -paths.attrs.get("threshold", 0)) > 0:
        raise ValueError("give the separation, since the threshold is not minus a distance")
    separation = checks.positive("separation", separation)
    if "path" not in paths.dims:
        paths = paths.expand_dims("path")
    weights, hit = weights_and_hits(paths)
    drawn, opacities = chosen(weights, hit)
    places = paths["state"].values[drawn].reshape(len(drawn), -1, size // 2, 2)
    switched = paths["mode"].values[drawn] > 0 if "mode" in paths else np.zeros(places.shape[:2])

    with style():
        figure = StyledFigure(figsize=(7.6, 3.9), layout=layout())
        ground, cockpit = figure.subplots(1, 2, width_ratios=[3, 2])
        for path, *look in zip(places, hit[drawn], switched, opacities, strict=True):
            pair, apart = _closest_pair(path)
            _tracks(ground, path, list(pair), *look)
            _tracks(cockpit, apart[:, None], [0], *look)
        _ground(ground, places)
        keys = [Line2D([], [], color=HIT, label="path to a conflict")] * bool(hit.any())
        keys += [Line2D([], [], color=MISS, label="path with none")] * bool(not hit.all())
        keys += [Line2D([], [], color=SWITCHED, label="mode above 0")] * bool(switched.any())
        keys += [Line2D([], [], color=MARK, marker=".", ls="", label="conflict")] * bool(hit.any())
        handles = [*keys, _cockpit(cockpit, separation)]
        figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
        figure.suptitle(title_of(paths, hit), fontsize="medium")
    return figure


def _closest_pair(path: np.ndarray) -> tuple[tuple[int, int], np.ndarray]:
    """The two aircraft that come closest, and the place of the second relative to the first."""
    apart = {(i, j): path[:, j] - path[:, i] for i, j in combinations(range(path.shape[1]), 2)}
    return min(apart.items(), key=lambda item: np.nanmin(np.hypot(*item[1].T)))


def _tracks(
    axes: Axes, path: np.ndarray, pair: list[int], hit: bool, switched: np.ndarray, opacity: float
) -> None:
    """`path` is over time, aircraft and the two directions."""
    look: dict[str, Any] = {"alpha": opacity, "linewidth": 0.6, "zorder": 2 + hit}
    axes.plot(path[..., 0], path[..., 1], color=HIT if hit else MISS, **look)
    if switched.any():
        part = np.where(switched[:, None, None], path, np.nan)
        axes.plot(part[..., 0], part[..., 1], color=SWITCHED, **look)
    if hit:
        end = path[~np.isnan(path[:, 0, 0])][-1]
        axes.plot(*end[pair].T, ".", color=MARK, markersize=3, zorder=4)


def _ground(axes: Axes, places: np.ndarray) -> None:
    for i, (east, north) in enumerate(places[:, 0].mean(axis=0)):
        badge = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": "0.2"}
        axes.text(east, north, str(i), ha="center", va="center", bbox=badge, size="small", zorder=5)
    spans = np.nanmax(places, axis=(0, 1, 2)) - np.nanmin(places, axis=(0, 1, 2))
    to_scale = spans.max() < SLENDER * spans.min()
    if to_scale:
        axes.set_aspect("equal", adjustable="datalim")
    title = "over the ground" if to_scale else "over the ground, not to scale"
    axes.set(xlabel="east (NM)", ylabel="north (NM)", title=title)


def _cockpit(axes: Axes, separation: float) -> Circle:
    zone = Circle((0, 0), separation, fill=False, color=MARK, linestyle="--")
    zone.set_label(f"separation of {separation:g} NM")
    axes.add_patch(zone)
    axes.plot(0, 0, "+", color="0.2")
    # The view holds the whole zone, and of the paths what lies near it.
    low, high = np.clip(axes.dataLim.get_points(), -VIEW * separation, VIEW * separation)
    (east, north), half = (low + high) / 2, 0.55 * (high - low).max()
    axes.set(xlim=(east - half, east + half), ylim=(north - half, north + half), aspect="equal")
    axes.set(xlabel="east (NM)", ylabel="north (NM)", title="seen from the other aircraft")
    return zone

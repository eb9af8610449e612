"""The tail of a static model's score, and its inputs given failure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter
from scipy import special

from rarebench import checks
from rarebench.models.static import Static
from rarebench.plot import samples
from rarebench.plot.style import COLORS, StyledFigure, layout, style

MAX_RUNS = 20
MAX_INPUTS = 4
MAX_POINTS = 1000
GIVEN_FAILURE, OTHER, MARK = COLORS[0], "0.65", COLORS[1]


def tail(runs: xr.Dataset) -> Figure:
    """Draws P(score >= y) from `subset`, `crude` or `rb.quantile` on a static model.

    The band is the first run's. Up to 20 other runs are grey lines.
    """
    if not isinstance(runs, xr.Dataset) or "tail_score" not in runs:
        raise TypeError(
            'plot.tail takes the Dataset of rb.quantile, or of "subset" or "crude" on a Static'
        )
    runs = runs if "replicate" in runs.dims else runs.expand_dims("replicate")
    curves = runs[["tail_score", "tail_probability", "tail_ci_low", "tail_ci_high"]]
    (y, p, low, high), *others = curves.to_dataarray().values.swapaxes(0, 1)[: MAX_RUNS + 1]
    if not np.isfinite(y).any():
        raise ValueError("the run has no tail to draw: it needs ten points with finite scores")
    # Few distinct scores, with long falls between them, are the steps of a discrete law.
    is_stepped = np.count_nonzero(p[:-1] > 2 * p[1:]) > np.isfinite(p).sum() / 4
    drawstyle = "steps-pre" if is_stepped else "default"

    with style():
        figure = StyledFigure(figsize=(5, 3.5), layout=layout())
        axes = figure.subplots()
        for i, (other_y, other_p, *_) in enumerate(others):
            label = None if i else "other runs"
            axes.plot(other_y, other_p, color=OTHER, lw=0.5, drawstyle=drawstyle, label=label)
        look = {"color": GIVEN_FAILURE, "zorder": 3}
        band: Any = {"step": "pre" if is_stepped else None, "alpha": 0.3, "lw": 0}
        axes.fill_between(y, low, high, label="95% band", **band, **look)
        axes.plot(y, p, ".-", markersize=2.5, drawstyle=drawstyle, label="estimate", **look)
        if "threshold" in runs.attrs:
            axes.axvline(runs.attrs["threshold"], color=MARK, linestyle="--", label="threshold")
        if "probability" in runs.attrs:
            axes.axhline(runs.attrs["probability"], color=MARK, linestyle="--", label="target")
        axes.set(yscale="log", xlabel="y", ylabel="P(score ≥ y)")
        axes.yaxis.set(
            major_formatter=StrMethodFormatter("{x:.3g}"), minor_formatter=NullFormatter()
        )
        axes.set_title(f"status: {runs['status'].values[0]}", loc="right", fontsize="small")
        axes.legend(loc="lower left")
    return figure


def failures(
    runs: xr.Dataset, model: Static | None = None, inputs: Sequence[int] | None = None
) -> Figure:
    """Draws the inputs given failure, singly and in pairs, from all the runs together.

    With the `model`, their own laws are in grey, and the four inputs that failure changes most are
    shown. Otherwise the first four are, or those whose indices are in `inputs`.
    """
    if not isinstance(runs, xr.Dataset) or "failure" not in runs:
        raise TypeError("plot.failures takes the Dataset of rb.estimate on a Static, with samples")
    x = runs["failure"].values.reshape(-1, runs.sizes["input"])
    if not len(x := x[~np.isnan(x[:, 0])]):
        raise ValueError("no point failed, so there is nothing to draw")
    if model is not None and not (isinstance(model, Static) and model.dimension == x.shape[1]):
        raise TypeError(f"model must be the Static of these runs, with {x.shape[1]} inputs")
    rng = np.random.default_rng(0)
    usual = model._space(rng.standard_normal((4 * MAX_POINTS, x.shape[1]))) if model else None
    shown = _shown(x, usual, inputs)
    clouds = [(usual, OTHER, "own law")] if usual is not None else []
    clouds.append((rng.permutation(x), GIVEN_FAILURE, "given failure"))

    with style():
        size = 1.6 * len(shown) + 2
        figure = StyledFigure(figsize=(size, size - 0.5), layout=layout())
        panels = figure.subplots(len(shown), len(shown), squeeze=False, sharex="col")
        for (row, column), axes in np.ndenumerate(panels):
            i, j = shown[column], shown[row]
            if row < column:
                axes.remove()
                continue
            for points, color, label in clouds:
                if row == column:
                    _histogram(axes, points[:, i], color=color, label=label)
                else:
                    pair = map(samples.jittered, points[:MAX_POINTS, [i, j]].T)
                    axes.scatter(*pair, s=4, color=color, alpha=0.5, linewidths=0)
            axes.set_xlabel(f"x[{i}]" if row == len(shown) - 1 else "")
            axes.set_ylabel(f"x[{j}]" if row > column == 0 else "")
        figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="upper right")
        title = f"{len(x)} failures; {len(shown)} of {x.shape[1]} inputs"
        figure.suptitle(title, fontsize="medium", x=0.02, ha="left")
    return figure


def _shown(x: np.ndarray, usual: np.ndarray | None, inputs: Sequence[int] | None) -> list[int]:
    dimension = x.shape[1]
    if inputs is not None:
        shown = [checks.whole("each of inputs", i, least=0) for i in np.ravel(inputs)]
        if not 0 < len(shown) <= 2 * MAX_INPUTS or max(shown) >= dimension:
            raise ValueError(f"inputs must be 1 to 8 indices below {dimension}, not {inputs!r}")
        return shown
    if usual is None:
        return list(range(min(dimension, MAX_INPUTS)))
    # In normal scores, so that units and skew do not count.
    changes = []
    for own, failed in zip(np.sort(usual.T), x.T, strict=True):
        ranks = np.searchsorted(own, failed) + np.searchsorted(own, failed, "right") + 1
        z = special.ndtri(ranks / (2 * len(own) + 2))
        changes.append(z.mean() ** 2 + max(z.std() - 1, 0) ** 2)
    return sorted(np.argsort(changes)[-MAX_INPUTS:].tolist())


def _histogram(axes: Axes, values: np.ndarray, **look: Any) -> None:
    """Each to the same height, since a narrow law would flatten the other."""
    low, high = np.quantile(values, [0.001, 0.999], method="nearest")
    edges = samples.bin_edges(values, low, high, 30)
    counts, _ = np.histogram(values, edges)
    axes.stairs(counts / counts.max(), edges, fill=True, alpha=0.7, **look)
    axes.set_yticks([])

"""The style of every figure."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import seaborn as sns
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

COLORS = np.array(sns.color_palette("colorblind"))[[0, 3, 2, 4, 1, 9, 5, 7]]
# Series differ in marker too, for print in grey.
MARKS = [
    {"color": COLORS[i % len(COLORS)], "marker": marker}
    for i, marker in enumerate("os^DvPX*<>phdH")
]


@contextmanager
def style() -> Iterator[None]:
    own: Any = {
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "grid.color": "0.92",
        "legend.frameon": False,
        "lines.markersize": 4.5,
        "pdf.fonttype": 42,  # journals refuse the default, Type 3
        "savefig.dpi": 200,
        "text.parse_math": False,  # a user's dollar signs are text
    }
    with sns.axes_style("ticks"), sns.plotting_context("paper"), rc_context(own):
        yield


def layout() -> ConstrainedLayoutEngine:
    return ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.05)


class StyledFigure(Figure):
    """Keeps its style when it is drawn later, and shows in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with style():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=120)
        return image.getvalue()

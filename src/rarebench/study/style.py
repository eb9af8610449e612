"""The style of every figure. It is not in `rarebench.plot`, which takes a second more to import."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.colors import to_rgb
from matplotlib.layout_engine import ConstrainedLayoutEngine

# From seaborn's palette for colour-blind readers, with the most distinct first.
_PALETTE = ("#0173b2", "#d55e00", "#029e73", "#cc78bc", "#de8f05", "#56b4e9", "#ca9161", "#949494")
COLORS = np.array([to_rgb(color) for color in _PALETTE])
# Series differ in marker too, for print in grey.
MARKS = [
    {"color": COLORS[i % len(COLORS)], "marker": marker}
    for i, marker in enumerate("os^DvPX*<>phdH")
]

_SETTINGS: Any = {
    **dict.fromkeys(["font.size", "axes.labelsize", "axes.titlesize"], 9.6),
    **dict.fromkeys(["xtick.labelsize", "ytick.labelsize", "legend.fontsize"], 8.8),
    **dict.fromkeys(["text.color", "axes.labelcolor", "axes.edgecolor"], "0.15"),
    **dict.fromkeys(["xtick.color", "ytick.color"], "0.15"),
    **dict.fromkeys(["figure.facecolor", "axes.facecolor"], "white"),
    "axes.axisbelow": True,
    "axes.formatter.use_mathtext": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "grid.color": "0.92",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "lines.solid_capstyle": "round",
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "savefig.dpi": 200,
    "text.parse_math": False,  # a user's dollar signs are text
    "text.usetex": False,
}


def style() -> AbstractContextManager[None]:
    return rc_context(_SETTINGS)


def layout() -> ConstrainedLayoutEngine:
    return ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.05)

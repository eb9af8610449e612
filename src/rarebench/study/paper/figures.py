"""The paper's two figures, and two that test its central limit theorem."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import ndtri

from rarebench.plot.style import MARKS
from rarebench.study import labels, plotting
from rarebench.study.plotting import RSTD, Measure

VARIANCE = Measure(
    "N · Var / P²", "variance_empirical", "variance_low", "variance_high", "variance_theory"
)
REACH = 6  # of the QQ plot, whose far outliers would flatten the rest


def figure1(table: pd.DataFrame) -> Figure:
    table = _in_symbols(table)
    return plotting.curves(table, "B", RSTD, title=_title(table), x_title="barrier B")


def figure2(table: pd.DataFrame) -> Figure:
    table = _in_symbols(table)
    return plotting.curves(table, "α", RSTD, title=_title(table), log_y=True)


def variance(table: pd.DataFrame) -> Figure:
    table = _in_symbols(table)
    return plotting.curves(
        table, "n", VARIANCE, title=_title(table), x_title="particles N", log_y=True
    )


def qq(table: pd.DataFrame) -> Figure:
    """The errors, scaled as in Theorem 1, against the standard normal law that they tend to."""
    table = _in_symbols(table)
    sizes = np.unique(np.quantile(table.n.unique(), [0, 0.5, 1], method="higher"))
    columns = [*labels.model_columns(table), *labels.method_columns(table)]
    groups = labels.groups(table, columns)
    groups = [group for group in groups if group[1].variance_theory.notna().any()]
    figure, filled = plotting.panels(groups or [("no cell has a theory", table[:0])], _title(table))
    for axes, cells in filled:
        axes.axline((0, 0), slope=1, color="0.3", linestyle="--")
        hidden = 0
        for n, marks in zip(sizes, MARKS, strict=False):
            for cell in cells[cells.n == n].itertuples():
                errors = np.expm1(np.sort(cell.log_estimates) - cell.log_exact)
                normal = ndtri((np.arange(len(errors)) + 0.5) / len(errors))
                scaled = errors * np.sqrt(n / cell.variance_theory)
                axes.plot(normal, scaled, linestyle="", markersize=2.5, alpha=0.8, **marks)
                hidden += (abs(scaled) > REACH).sum()
        if hidden:
            axes.text(0.03, 0.93, f"{hidden} off the scale", transform=axes.transAxes, color="0.3")
        axes.set_ylim(max(-REACH, axes.get_ylim()[0]), min(REACH, axes.get_ylim()[1]))
        axes.set(xlabel="standard normal quantile", ylabel="√(N / V) · (estimate / P − 1)")
    entries = {
        f"N = {n}": Line2D([], [], linestyle="", **marks)
        for n, marks in zip(sizes, MARKS, strict=False)
    }
    plotting.legend(figure, entries | {"Theorem 1": Line2D([], [], color="0.3", linestyle="--")})
    return figure


def _in_symbols(table: pd.DataFrame) -> pd.DataFrame:
    symbols = {"barrier": "B", "alpha": "α"}
    renamed = table.rename(columns=symbols).replace({"method": {"i2s": "I2S"}})
    renamed.attrs = {
        kind: [symbols.get(name, name) for name in names] for kind, names in table.attrs.items()
    }
    return renamed


def _title(table: pd.DataFrame) -> str:
    first = table.iloc[0]
    facts = {
        "scheme": "exact passages" if first.scheme == "exact" else "Euler steps",
        "levels": f"{first.levels} levels",
        "B": f"B = {first.B:g}",
        "α": f"α = {table['α'].max():g}",
        "n": f"N = {first.n}",
        "seeds": f"{first.seeds} runs",
    }
    varying = labels.varying(table, facts)
    return ", ".join(["Brownian bridge", *(facts[name] for name in facts if name not in varying)])

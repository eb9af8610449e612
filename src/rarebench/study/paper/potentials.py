"""Tables 2 to 4 of the paper on optimal potentials, as printed and as found here.

H. Chraibi, A. Dutfoy, T. Galtier and J. Garnier, "Optimal input potential functions in the
interacting particle system method", preprint hal-01922264, 2018.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rarebench import theory
from rarebench.study import labels
from rarebench.study.grid import Cell, Study
from rarebench.study.summary import known
from rarebench.study.tables import Table

CAPTION = (
    "`sigma2` is N · Var. Each `_error` is one standard error, and `z` is the measured variance "
    "less the theory's, in such errors. The `paper_` columns are as printed, misprints included, "
    "in Chraibi, Dutfoy, Galtier and Garnier (2018)."
)
STEPS = 10

# The settings of each row, and then its printed mean, measured variance and theoretical variance.
Printed = list[tuple[dict[str, Any], tuple[float, float, float]]]

TABLE_2: Printed = [
    ({"a": a, "b": math.sqrt(math.log1p(k / STEPS)), "log_potential": "optimal"}, figures)
    for a, k, figures in [
        (40, 1, (6.98e-6, 6.72e-16, 6.87e-16)),
        (40, 2, (9.51e-8, 1.76e-14, 1.81e-14)),
        (40, 3, (4.69e-9, 7.37e-17, 6.61e-17)),
        (40, 4, (4.50e-10, 7.39e-17, 8.13e-19)),
        (35, 1, (3.27e-5, 9.69e-10, 1.09e-9)),
        (35, 2, (8.04e-7, 1.35e-12, 1.29e-12)),
        (35, 3, (6.07e-8, 1.06e-14, 1.11e-14)),
        (35, 4, (8.19e-9, 2.85e-16, 2.69e-16)),
    ]
]
TABLE_3: Printed = [
    ({"threshold": k * math.sqrt(STEPS), "log_potential": "chernoff"}, (*figures, math.nan))
    for k, figures in [
        (4, (3.18e-5, 8.14e-8)),
        (5, (2.86e-7, 1.88e-11)),
        (6, (9.67e-10, 6.63e-16)),
        (7, (1.29e-12, 4.47e-21)),
    ]
]
TABLE_4: Printed = [
    ({"threshold": 15, "log_potential": "exponential", "tilt": 1.1}, (1.04e-6, 2.44e-10, math.nan)),
    ({"threshold": 15, "log_potential": "chernoff"}, (1.03e-6, 1.78e-10, math.nan)),
    ({"threshold": 15, "log_potential": "optimal"}, (1.04e-6, 1.62e-10, math.nan)),
]


def tables(study: Study, table: pd.DataFrame) -> Iterator[Table]:
    """Each of the paper's tables, with those of its rows that the study holds."""
    crude = {m: known(theory.relative_variance, study.build(m), "crude") for m in study.models}
    square = table.exact**2
    measured = pd.DataFrame(
        {
            "n": table.n,
            "exact": table.exact,
            "mean": table["mean"],
            "mean_error": table["mean"] * table.rstd / np.sqrt(table.seeds),
            "sigma2_crude": [crude[cell.model] for cell in study.cells] * square,
            "sigma2_theory": table.variance_theory * square,
            "sigma2": table.variance_empirical * square,
            "sigma2_error": table.variance_error * square,
            "z": (table.variance_empirical - table.variance_theory) / table.variance_error,
        }
    )
    for name, printed in {"table2": TABLE_2, "table3": TABLE_3, "table4": TABLE_4}.items():
        rows = [
            settings
            | dict(measured.iloc[i], n=cell.n)
            | dict(zip(("paper_mean", "paper_sigma2", "paper_sigma2_theory"), figures, strict=True))
            for settings, figures in printed
            for i, cell in enumerate(study.cells)
            if _has(cell, settings)
        ]
        if rows:
            yield Table(name, pd.DataFrame(rows).dropna(axis=1, how="all"), CAPTION)

    settings = labels.shown(table, [*labels.model_columns(table), *table.attrs["options"]])
    yield Table(
        "potentials",
        table[[*settings, "n", "variance_theory", "variance_empirical", "variance_error"]].assign(
            z=measured.z
        ),
        "N · Var / P² in every cell, beside its limit. `variance_error` is the bootstrap standard "
        "error, and `z` the difference in units of it.",
    )


def _has(cell: Cell, settings: dict[str, Any]) -> bool:
    """A study file holds square roots only to some digits."""
    own = cell.model.settings | cell.method.settings
    return all(
        math.isclose(own[name], value, rel_tol=1e-5)
        if isinstance(own.get(name), int | float) and not isinstance(value, str)
        else own.get(name) == value
        for name, value in (settings | {"steps": STEPS}).items()
    )

"""The paper's two tables, and one that tests its central limit theorem."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from rarebench import theory
from rarebench.study import labels, statistics
from rarebench.study.grid import Study
from rarebench.study.paper import printed
from rarebench.study.summary import known
from rarebench.study.tables import Table

SPREAD = ["rstd", "rstd_low", "rstd_high", "rstd_theory"]
BAND = "`_low` and `_high` bound a 95% bootstrap interval."


def table1(study: Study, table: pd.DataFrame) -> Iterator[Table]:
    rows = printed.beside(table, printed.TABLE_1)
    yield Table(
        "table1",
        rows[[*_settings(table), *SPREAD, "paper_rstd", "seconds"]],
        f"The rSTD as N grows, and the seconds of one run. {BAND} {printed.CREDIT}",
    )
    yield Table(
        "table1_match",
        pd.DataFrame(_matches(table, study.seed)),
        "The N at which splitting has the rSTD of I2S with n particles: n times the ratio of their "
        f"N · rSTD², each averaged over all the sizes of the study. {BAND}",
    )


def table2(study: Study, table: pd.DataFrame) -> Iterator[Table]:
    ideal = {model: known(theory.ideal_variance, study.build(model)) for model in study.models}
    rows = printed.beside(table, printed.TABLE_2)
    rows["rstd_ideal"] = [np.sqrt(ideal[cell.model] / cell.n) for cell in study.cells]
    columns = ["exact", "mean", "ci_low", "ci_high", "paper_mean", *SPREAD, "paper_rstd"]
    yield Table(
        "table2",
        rows.sort_values("barrier", kind="stable")[
            [*_settings(table), *columns, "rstd_ideal", "paper_rstd_ideal", "seconds"]
        ],
        "Estimates and their rSTD. `exact` is the probability under the row's own scheme, and "
        f"`rstd_ideal` the rSTD with ideal level sets (equation 8). {BAND} {printed.CREDIT}",
    )


def variance(study: Study, table: pd.DataFrame) -> Iterator[Table]:
    rows = table.assign(
        n_over_variance=table.n / table.variance_theory,
        z=(table.variance_empirical - table.variance_theory) / table.variance_error,
    )
    columns = ["n_over_variance", "variance_theory", "variance_empirical", "variance_error", "z"]
    yield Table(
        "variance",
        rows[[*_settings(table), *columns]],
        "N · Var / P² beside its limit by Theorem 1. `variance_error` is the bootstrap standard "
        "error, and `z` the difference in units of it.",
    )


def _settings(table: pd.DataFrame) -> list[str]:
    """The columns that tell the rows apart."""
    columns = [*labels.model_columns(table), *labels.method_columns(table), "n"]
    kept = {"barrier", "method", "alpha", "n", *labels.varying(table, columns)}
    return [name for name in columns if name in kept]


def _matches(table: pd.DataFrame, seed: int) -> Iterator[dict[str, object]]:
    """A row for each setting of I2S, against splitting with the same other settings."""
    settings = [name for name in _settings(table) if name != "method"]
    for _, cells in labels.groups(table, [name for name in settings if name not in ("alpha", "n")]):
        splitting = cells[cells.method == "splitting"]
        if splitting.empty:
            continue
        for _, i2s in cells[cells.method == "i2s"].groupby("alpha"):
            samples = map(statistics.relative, [*splitting.log_estimates, *i2s.log_estimates])
            ratio = partial(_variance_ratio, i2s.n.to_numpy())
            band = statistics.bootstrap(ratio, list(samples), seed)
            first = i2s.loc[i2s.n.idxmin()]
            yield dict(first[settings]) | {
                "match": first.n * band.value,
                "match_low": first.n * band.low,
                "match_high": first.n * band.high,
                "match_theory": first.n * splitting.variance_theory.iloc[0] / first.variance_theory,
            }


def _variance_ratio(sizes: np.ndarray, *samples: np.ndarray) -> np.ndarray:
    """The samples are those of splitting at each size, then those of I2S."""
    squares = np.array([statistics.rstd(sample) ** 2 for sample in samples])
    return (sizes @ squares[: len(sizes)]) / (sizes @ squares[len(sizes) :])

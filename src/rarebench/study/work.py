"""A cell's work: its relative variance times the cost, or the seconds, of one run.

That is the effort for a relative standard deviation of 1, so less is better. Runs that miss the
rare, large estimates show too small a variance, so not every cell is given a work.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rarebench.models.kinds import Model
from rarebench.study import statistics
from rarebench.study.grid import Cell, Choice, Study
from rarebench.summary import ENOUGH_RUNS

UNITS = ("cost", "seconds")
MEASURED, DOUBTFUL, THEORY = "measured", "doubtful", "theory"
STEP_BIAS = math.log(1.25)  # how far time steps may move a mean from the continuous-time answer
ROUNDING = 1e-6

Row = Mapping[str, Any]


def bases(study: Study, rows: list[dict[str, Any]]) -> list[str]:
    """For each cell, where its variance comes from, or else why it has none to trust."""
    # An unbiased estimate can be steadily too low, but hardly too high. So where the answer is not
    # known, every cell of a model sets a floor for the others.
    floors: dict[Choice, float] = defaultdict(lambda: -math.inf)
    for cell, row in zip(study.cells, rows, strict=True):
        if not _lack(row):
            floors[cell.model] = max(floors[cell.model], row["log_mean"] - reach(row))
    return [
        _basis(cell, study.build(cell.model), row, floors[cell.model])
        for cell, row in zip(study.cells, rows, strict=True)
    ]


def columns(
    row: Row, unit: str, logs: ArrayLike, efforts: ArrayLike, seed: int
) -> dict[str, float]:
    value = low = high = math.nan
    if row["work_basis"] in (MEASURED, DOUBTFUL, THEORY):
        value = row[unit] * (row["rstd"] ** 2 if _is_measured(row) else _theory(row))
        low, high = np.quantile(draws(row, logs, efforts, seed), statistics.TAILS, method="nearest")
    return {f"work_{unit}": value, f"work_{unit}_low": low, f"work_{unit}_high": high}


def draws(row: Row, logs: ArrayLike, efforts: ArrayLike, seed: int) -> np.ndarray:
    """The work over bootstrap resamples, which are the same in every cell."""

    def work(estimates: np.ndarray, efforts: np.ndarray) -> np.ndarray:
        variance = statistics.rstd(estimates) ** 2 if _is_measured(row) else _theory(row)
        return np.where(np.isnan(variance), np.inf, variance) * efforts.mean(axis=-1)

    samples = [statistics.relative(np.asarray(logs)), np.asarray(efforts)]
    return statistics.resampled(work, samples, seed)


def _basis(cell: Cell, model: Model, row: Row, floor: float) -> str:
    if np.isnan(row["log_mean"]):
        return row["status"]
    if lack := _lack(row):
        # The theory is a limit, too hopeful for a small n. Only that of crude holds at any n.
        holds = _theory(row) <= 1 or (cell.method.name == "crude" and _theory(row) < math.inf)
        return THEORY if holds else lack
    stepped = model.monitor == "continuous" and cell.model.settings.get("scheme") != "exact"
    if abs(row["log_mean"] - row["log_exact"]) > reach(row) + STEP_BIAS * stepped:
        return "off_exact"
    if (stepped or np.isnan(row["log_exact"])) and row["log_mean"] + reach(row) < floor:
        return "below_others"
    return MEASURED if row["sound"] >= row["seeds"] / 2 else DOUBTFUL


def _lack(row: Row) -> str:
    """Why the runs cannot show their own variance, if they cannot."""
    if row["extinct"] > row["seeds"] / 2:
        return "extinct"
    if row["status"] != "ok":
        return row["status"]
    if row["seeds"] < ENOUGH_RUNS:
        return "few_runs"
    return "below_theory" if row["variance_theory"] > 2 * row["variance_high"] else ""


def reach(row: Row) -> Any:
    """About four standard errors of the log of the mean."""
    return 2 * (row["log_mean"] - row["log_ci_low"]) + ROUNDING


def _is_measured(row: Row) -> bool:
    return row["work_basis"] != THEORY


def _theory(row: Row) -> float:
    return row["variance_theory"] / row["n"]

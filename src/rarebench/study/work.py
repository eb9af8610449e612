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
RANKED = (MEASURED, DOUBTFUL, THEORY)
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
    if row["work_basis"] in RANKED:
        value = row[unit] * (_theory(row) if row["work_basis"] == THEORY else row["rstd"] ** 2)
        low, high = tails(draws(row, logs, efforts, seed))
    return {f"work_{unit}": value, f"work_{unit}_low": low, f"work_{unit}_high": high}


def draws(rows: Row, logs: ArrayLike, efforts: ArrayLike, seed: int) -> np.ndarray:
    """The work of a cell, or of each of many, over resamples that are the same in every cell."""
    logs = np.asarray(logs)
    with np.errstate(all="ignore"):
        estimates = np.exp(logs - logs.max(axis=-1, keepdims=True))
        gaps = estimates - estimates.mean(axis=-1, keepdims=True)  # whose squares keep their digits
        terms = [np.ones(logs.shape), estimates, gaps, gaps**2, np.asarray(efforts, float)]
        count, total, gap, square, effort = statistics.resampled_sums(np.array(terms), seed)
        variance = np.maximum(square - gap**2 / count, 0) / (count - 1) / (total / count) ** 2
    variance[total == 0] = np.inf
    from_theory = np.asarray(rows["work_basis"] == THEORY)[..., None]
    return np.where(from_theory, np.asarray(_theory(rows))[..., None], variance) * effort / count


def tails(values: np.ndarray) -> np.ndarray:
    """The ends of the 95% interval along the last axis. Not interpolated: some are infinite."""
    places = [round(tail * (values.shape[-1] - 1)) for tail in statistics.TAILS]
    return np.moveaxis(np.sort(values)[..., places], -1, 0)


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
    return "below_theory" if is_below_theory(row) else ""


def is_below_theory(row: Row) -> Any:
    return (row["seeds"] >= ENOUGH_RUNS) & (row["variance_theory"] > 2 * row["variance_high"])


def reach(row: Row) -> Any:
    """About four standard errors of the log of the mean."""
    return 2 * (row["log_mean"] - row["log_ci_low"]) + ROUNDING


def _theory(row: Row) -> Any:
    return row["variance_theory"] / row["n"]

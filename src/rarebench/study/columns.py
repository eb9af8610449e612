"""The grid as a table: a row per cell, a column per parameter and option."""

import json
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from rarebench.study.grid import Choice, Study

STATISTICS = (
    *("seeds", "exact", "mean", "ci_low", "ci_high", "rstd", "variance_empirical"),
    *("variance_theory", "coverage", "cost", "seconds", "status", "extinct"),
    *("log_exact", "log_mean", "log_ci_low", "log_ci_high", "rstd_low", "rstd_high"),
    *("variance_low", "variance_high", "variance_error"),
)
RESERVED = ("model", "method", "n", "cell", "key", "rstd_theory", "log_estimates", *STATISTICS)


class Column(NamedTuple):
    values: np.ndarray
    kind: str  # "parameter" or "option"
    written: bool  # in the study file, and not left to its default everywhere


def grid_columns(study: Study, taken: Collection[str]) -> dict[str, Column]:
    """The parameters, then the options, under names that are not `taken`."""
    taken = {*RESERVED, *taken}
    options = _columns([cell.method for cell in study.cells], "option", "method_", taken)
    models = [cell.model for cell in study.cells]
    return _columns(models, "parameter", "model_", taken | set(options)) | options


def _columns(choices: list[Choice], kind: str, prefix: str, taken: set[str]) -> dict[str, Column]:
    written = {name: True for choice in choices for name in choice.arguments}
    names = written | {name: name in written for choice in choices for name in choice.defaults}
    columns: dict[str, Column] = {}
    for name in names:
        values = [choice.settings.get(name) for choice in choices]
        if any(value is not None for value in values):
            column = name
            while column in taken or column in columns or (column != name and column in names):
                column = prefix + column
            columns[column] = Column(_array(values), kind, name in written)
    return columns


def _array(values: list[Any]) -> np.ndarray:
    """Numbers with NaN for a blank, or else text with "" for a blank."""
    kinds = {type(value) for value in values}
    if kinds == {int} and max(map(abs, values)) < 2**63:
        return np.array(values)
    if kinds <= {int, float, type(None)}:
        return np.array(values, dtype=float)
    return np.array(list(_texts(values)))


def _texts(values: list[Any]) -> Iterable[str]:
    for value in values:
        if value is None or isinstance(value, str):
            yield value or ""
        else:
            yield json.dumps(value, ensure_ascii=False)

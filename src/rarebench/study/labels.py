"""Groups the rows of a summary table, and names each group by what sets it apart."""

import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd

Groups = list[tuple[str, pd.DataFrame]]


def model_columns(table: pd.DataFrame) -> list[str]:
    return ["model", *table.attrs["parameters"]]


def method_columns(table: pd.DataFrame) -> list[str]:
    return ["method", *table.attrs["options"]]


def given(column: pd.Series) -> pd.Series:
    """Which rows are not blank."""
    return column.notna() & (column != "")


def varying(table: pd.DataFrame, columns: Iterable[str]) -> list[str]:
    return [name for name in columns if table.loc[given(table[name]), name].nunique() > 1]


def groups(table: pd.DataFrame, columns: list[str]) -> Groups:
    """The rows that agree in the columns, in the order of the study."""
    shown = [name for name in columns if name in ("method", *varying(table, columns))]
    return [
        (label(rows.iloc[0], shown), rows)
        for _, rows in table.groupby(columns, sort=False, dropna=False)
    ]


def shared(table: pd.DataFrame, columns: Iterable[str]) -> str:
    """The label of what the study sets alike in all the rows."""
    written = [name for name in columns if name not in table.attrs["defaults"]]
    return label(table.iloc[0], [name for name in written if table[name].nunique(False) == 1])


def label(row: pd.Series, columns: Iterable[str]) -> str:
    values = row[list(columns)]
    return ", ".join(
        _text(value) if name in ("model", "method") else f"{name} = {_text(value)}"
        for name, value in values[given(values)].items()
    )


def wrapped(text: str, width: int) -> str:
    """Breaks lines between the parts of a label, not around their equals signs."""
    return textwrap.fill(text.replace(" = ", "\xa0=\xa0"), width, max_lines=4, placeholder=" …")


def _text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)

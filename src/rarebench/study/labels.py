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


def shown(table: pd.DataFrame, columns: list[str]) -> list[str]:
    """The columns worth their room in a label. That two methods have unlike defaults is not."""
    unlike = [name for name in varying(table, columns) if name not in table.attrs["defaults"]]
    worthy = {"method", *unlike, *telling(table, columns)}
    return [name for name in columns if name in worthy]


def groups(table: pd.DataFrame, columns: list[str]) -> Groups:
    """The rows that agree in the columns, in the order of the study."""
    named = shown(table, columns)
    # A model goes without the parameters that only tell other models apart.
    idle = {
        model: set(table.attrs["parameters"]) - set(telling(rows, columns))
        for model, rows in table.groupby("model")
        if "model" in named
    }
    return [
        (label(rows.iloc[0], [c for c in named if c not in idle.get(rows.model.iloc[0], ())]), rows)
        for _, rows in table.groupby(columns, sort=False, dropna=False)
    ]


def names(table: pd.DataFrame, columns: list[str]) -> pd.Series:
    """The shortest label of each row's model or method: the first column, and what it needs."""
    found: dict[Any, str] = {}
    for _, namesakes in table.groupby(columns[0]):
        needed = [columns[0], *telling(namesakes, columns)]
        found |= {i: label(row, needed) for i, row in namesakes[needed].iterrows()}
    return pd.Series(found).loc[table.index]


def axes(table: pd.DataFrame) -> list[str]:
    """The columns that alone tell some two rows apart."""
    columns = [*model_columns(table), *method_columns(table), "n"]
    return [
        name
        for name in varying(table, ["n", *table.attrs["parameters"], *table.attrs["options"]])
        if table.duplicated([other for other in columns if other != name]).any()
    ]


def telling(table: pd.DataFrame, columns: list[str]) -> list[str]:
    """The settings that differ between rows of one model, or of one method."""
    owners = dict.fromkeys(table.attrs["parameters"], "model")
    owners |= dict.fromkeys(table.attrs["options"], "method")
    return [
        name
        for name in columns
        if name in owners and (table.groupby(owners[name])[name].nunique(dropna=False) > 1).any()
    ]


def shared(table: pd.DataFrame, columns: Iterable[str]) -> str:
    """The label of what the study sets alike in all the rows."""
    written = [name for name in columns if name not in table.attrs["defaults"]]
    return label(table.iloc[0], [name for name in written if table[name].nunique(False) == 1])


def label(row: pd.Series, columns: Iterable[str]) -> str:
    values = row[list(columns)]
    return ", ".join(
        text(value) if name in ("model", "method") else f"{name} = {text(value)}"
        for name, value in values[given(values)].items()
    )


def wrapped(text: str, width: int) -> str:
    """Breaks lines between the parts of a label, not around their equals signs."""
    return textwrap.fill(text.replace(" = ", "\xa0=\xa0"), width, max_lines=4, placeholder=" …")


def text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)

"""Groups the rows of a summary table, and names each group by what sets it apart."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

Groups = Sequence[tuple[str, pd.DataFrame]]


class Grouping(Groups):
    """Groups whose rows are picked only on demand, since a figure shows few of thousands."""

    def __init__(self, table: pd.DataFrame, numbers: pd.Series, names: list[str]) -> None:
        self.table = table
        self.numbers = numbers  # the group of each row
        self.names = names

    @classmethod
    def of(cls, groups: Groups) -> "Grouping":
        if isinstance(groups, cls):
            return groups
        table = pd.concat([rows for _, rows in groups])
        numbers = np.repeat(range(len(groups)), [len(rows) for _, rows in groups])
        return cls(table, pd.Series(numbers, table.index), [name for name, _ in groups])

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, which: Any) -> Any:
        chosen = range(len(self))[which]
        if isinstance(chosen, range):
            return [self[number] for number in chosen]
        return self.names[chosen], self.table[self.numbers == chosen]


def model_columns(table: pd.DataFrame) -> list[str]:
    return ["model", *table.attrs["parameters"]]


def method_columns(table: pd.DataFrame) -> list[str]:
    return ["method", *table.attrs["options"]]


def varying(table: pd.DataFrame, columns: Iterable[str]) -> list[str]:
    return [name for name in columns if sum(not _is_blank(v) for v in table[name].unique()) > 1]


def telling(table: pd.DataFrame, columns: list[str]) -> list[str]:
    """The settings that differ between rows of one model, or of one method."""
    apart = set().union(*_apart(table, "model").values(), *_apart(table, "method").values())
    return [name for name in columns if name in apart]


def shown(table: pd.DataFrame, columns: list[str]) -> list[str]:
    """The columns worth their room in a label. That two methods have unlike defaults is not."""
    unlike = [name for name in varying(table, columns) if name not in table.attrs["defaults"]]
    worthy = {"method", *unlike, *telling(table, columns)}
    return [name for name in columns if name in worthy]


def numbered(table: pd.DataFrame, columns: list[str]) -> pd.Series:
    """One number for the rows that agree in the columns, in the order of the study."""
    if not columns:
        return pd.Series(0, table.index)
    return table.groupby(columns, sort=False, dropna=False).ngroup()


def groups(table: pd.DataFrame, columns: list[str]) -> Groups:
    """The rows that agree in the columns, in the order of the study."""
    named, numbers = shown(table, columns), numbered(table, columns)
    # A model goes without the parameters that only tell other models apart.
    idle = {
        model: set(table.attrs["parameters"]) - own
        for model, own in (_apart(table, "model") if "model" in named else {}).items()
    }
    firsts = _records(table[~numbers.duplicated()], ["model", *named])
    names = [label(r, [c for c in named if c not in idle.get(r["model"], ())]) for r in firsts]
    return Grouping(table, numbers, names)


def names(table: pd.DataFrame, columns: list[str]) -> pd.Series:
    """The shortest label of each row's model or method: the first column, and what it needs."""
    owner = columns[0]
    needed = {
        name: [owner, *(column for column in columns if column in own)]
        for name, own in _apart(table, owner).items()
    }
    return pd.Series([label(r, needed[r[owner]]) for r in _records(table, columns)], table.index)


def axes(table: pd.DataFrame) -> list[str]:
    """The columns that alone tell some two rows apart."""
    columns = [*model_columns(table), *method_columns(table), "n"]
    return [
        name
        for name in varying(table, ["n", *table.attrs["parameters"], *table.attrs["options"]])
        if table.duplicated([other for other in columns if other != name]).any()
    ]


def shared(table: pd.DataFrame, columns: Iterable[str]) -> str:
    """The label of what the study sets alike in all the rows."""
    written = [name for name in columns if name not in table.attrs["defaults"]]
    return label(table.iloc[0], [name for name in written if table[name].nunique(False) == 1])


def label(row: pd.Series | Mapping[str, Any], columns: Iterable[str]) -> str:
    return ", ".join(
        text(row[name]) if name in ("model", "method") else f"{name} = {text(row[name])}"
        for name in columns
        if not _is_blank(row[name])
    )


def text(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def elided(words: str, width: int) -> str:
    """On one line, less its middle if it is too long: labels differ mostly at their ends."""
    words = " ".join("".join(c if c.isprintable() else " " for c in words).split())
    half = (width - 1) // 2
    return words if len(words) <= width else f"{words[:half]}…{words[-half:]}"


def wrapped(words: str, width: int) -> str:
    """Breaks lines between the parts of a label, not around their equals signs."""
    return textwrap.fill(elided(words, 3 * width).replace(" = ", "\xa0=\xa0"), width)


def _apart(table: pd.DataFrame, owner: str) -> dict[str, set[str]]:
    """For each model, or each method, the settings that differ between its rows."""
    numbers, owners = pd.factorize(table[owner])
    first = np.unique(numbers, return_index=True)[1][numbers]
    found: dict[str, set[str]] = {name: set() for name in owners}
    for setting in table.attrs["parameters" if owner == "model" else "options"]:
        values = pd.factorize(table[setting])[0]
        for number in np.unique(numbers[values != values[first]]):
            found[owners[number]].add(setting)
    return found


def _records(table: pd.DataFrame, columns: list[str]) -> Iterable[dict[str, Any]]:
    rows = zip(*(table[name].tolist() for name in columns), strict=True)
    return (dict(zip(columns, row, strict=True)) for row in rows)


def _is_blank(value: Any) -> bool:
    return value == "" or pd.isna(value)

"""Tables as CSV and Markdown."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr
from tabulate import tabulate

from rarebench.study.storage import atomic

NUMBER = r"-[\d.]+(e[+-]\d+)?"


class Table(NamedTuple):
    name: str
    rows: pd.DataFrame
    caption: str


def as_table(summary: xr.Dataset) -> pd.DataFrame:
    """A row per cell. `attrs` lists its `parameters`, its `options` and the `defaults` in both."""
    settings = {name: summary[name].attrs for name in summary.attrs["settings"].split()}
    table = summary.to_dataframe()[["model", "method", "n", *settings, *summary.data_vars]]
    table.attrs = {
        "parameters": [name for name in settings if settings[name]["kind"] == "parameter"],
        "options": [name for name in settings if settings[name]["kind"] == "option"],
        "defaults": [name for name in settings if settings[name]["source"] == "default"],
    }
    return table


def write_csv(table: pd.DataFrame, path: Path) -> None:
    with atomic(path) as partial:
        table.map(_inert).to_csv(partial, index=False)


def write_table(table: pd.DataFrame, caption: str, stem: Path) -> None:
    """`stem`.csv at full precision, and `stem`.md rounded for reading."""
    write_csv(table, stem.with_suffix(".csv"))
    write_markdown(table, caption, stem.with_suffix(".md"))


def write_markdown(table: pd.DataFrame, caption: str, path: Path) -> None:
    rows, header = table.map(_marked).to_numpy().tolist(), list(map(_marked, table.columns))
    text = tabulate(rows, header, "github", disable_numparse=bool(rows))
    with atomic(path) as partial:
        partial.write_text(f"{caption}\n\n{text}\n", encoding="utf-8")


def _inert(value: Any) -> Any:
    """Marks as text what a spreadsheet would take for a formula."""
    if isinstance(value, str) and re.match(r"\s*[=+@-]", value) and not re.fullmatch(NUMBER, value):
        return f"'{value}"
    return value


def _marked(value: Any) -> str:
    return rounded(value).replace("|", r"\|").replace("\n", " ")  # either would end the cell


def rounded(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if pd.isna(value):
        return ""
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 or isinstance(value, int) else f"{value:.3g}"

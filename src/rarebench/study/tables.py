"""Tables as CSV and Markdown."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr
from tabulate import tabulate

from rarebench.study.storage import atomic

NUMBER = r"-\d+(\.\d+)?(e[+-]\d+)?"
# An underscore within a word and a bracket that starts no link are harmless, and common in names.
MARKUP = re.compile(r"[\\`*|<$~]|(?<![^\W_])_|&(?=#?\w+;)|\](?=[(\[])")
MAX_MARKDOWN_ROWS = 2000


class Markdown(str):
    """Text of our own, whose markup is meant."""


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
    inert = table.apply(
        lambda values: values if values.dtype.kind in "biuf" else values.map(_inert)
    )
    with atomic(path) as partial:
        inert.rename(columns=_inert).to_csv(partial, index=False, errors="backslashreplace")


def write_table(table: pd.DataFrame, caption: str, stem: Path) -> None:
    """`stem`.csv at full precision, and `stem`.md rounded for reading."""
    write_csv(table, stem.with_suffix(".csv"))
    write_markdown(table, caption, stem.with_suffix(".md"))


def write_markdown(table: pd.DataFrame, caption: str, path: Path) -> None:
    if len(table) > MAX_MARKDOWN_ROWS:
        caption += f" These are the first {MAX_MARKDOWN_ROWS:,} of {len(table):,} rows."
    values = table[:MAX_MARKDOWN_ROWS].astype(object).to_numpy().tolist()
    header, *rows = ([escaped(rounded(v)) for v in row] for row in [table.columns, *values])
    text = tabulate(rows, header, "github", disable_numparse=bool(rows))
    with atomic(path) as partial:
        partial.write_text(f"{caption}\n\n{text}\n", encoding="utf-8", errors="backslashreplace")


def _inert(value: Any) -> Any:
    """Marks as text what a spreadsheet would take for a formula."""
    if not isinstance(value, str):
        return value
    value = re.sub(r"\r\n?", "\n", value)  # a lone carriage return goes unquoted, and ends the row
    if re.match(r"\s*[=+@-]", value) and not re.fullmatch(NUMBER, value):
        return f"'{value}"
    return value


def escaped(text: str) -> str:
    """As Markdown that reads as the text does, and stays in its cell of a table."""
    if isinstance(text, Markdown):
        return text
    return MARKUP.sub(r"\\\g<0>", " ".join(text.splitlines()))


def rounded(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if pd.isna(value):
        return ""
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 or isinstance(value, int) else f"{value:.3g}"

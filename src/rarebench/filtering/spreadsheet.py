"""Reads measurements from a CSV file, in the forms that spreadsheets and loggers save."""

import csv
import io
import json
import re
import unicodedata
import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rarebench import checks
from rarebench.filtering.numerals import MARKS, MISSING, marks_that_fit, parsed

SEPARATORS = "\t;|, "  # a comma may be a decimal mark and a space mere padding, so they come last
WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
TIME = re.compile(r"#? ?(t|time)( ?[(\[].*)?", re.IGNORECASE)


class Table(NamedTuple):
    times: np.ndarray
    values: np.ndarray
    labels: list[str]
    columns: list[str]  # the names of those that gave the values, if there is a header


class Line(NamedTuple):
    number: int
    cells: list[str]  # without the empty ones at the end

    @property
    def numerals(self) -> int:
        return sum(bool(marks_that_fit(cell)) for cell in self.cells)

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


def read_measurements(
    path: str | PathLike[str],
    time: str | None = None,
    columns: str | Sequence[str] | None = None,
    decimal: str | None = None,
    size: int | None = None,
    known: Sequence[str] = (),
) -> Table:
    """`size` is the number of columns that a measurement must have, if that is known. Columns
    that have the `known` names are put in the order of those.
    """
    if decimal not in (None, *MARKS):
        raise ValueError(f'decimal must be "." or ",", not {decimal!r}')
    names = None if columns is None else [columns] if isinstance(columns, str) else list(columns)
    text = _decoded(Path(path))
    try:
        separator, lines = _split(text)
        header, rows = _parts(lines, [name for name in [time, *(names or [])] if name is not None])
        indices = _chosen(header, rows, time, names, size)
        if header and names is None:
            indices[1:] = _in_order(indices[1:], header, known)
        cells = [[(f"line {row.number}", row.cell(j)) for j in indices] for row in rows]
        listed, remark = parsed(cells, decimal, separator)
        numbers = np.array(listed)
        if len(gaps := np.flatnonzero(np.isnan(numbers[:, 0]))):
            raise ValueError(f"line {rows[gaps[0]].number}: the time is missing")
    except ValueError as error:
        raise ValueError(
            f"{path}{', ' if str(error).startswith('line') else ': '}{error}"
        ) from None
    if remark:
        warnings.warn(f"{path}, {remark}", stacklevel=3)
    labels = [f"{path}, line {row.number}" for row in rows]
    titles = [header.cell(j) for j in indices[1:]] if header else []
    return Table(numbers[:, 0], numbers[:, 1:], labels, titles)


def _decoded(path: Path) -> str:
    if not path.exists() or path.is_dir():
        raise FileNotFoundError(f"there is no file of measurements {path}")
    data = path.read_bytes()
    if data.startswith(WORKBOOKS):
        raise ValueError(f"{path} is a workbook: save its sheet as CSV")
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:  # code pages agree on digits, so only names can come out wrong
        text = data.decode("cp1252", "replace")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file, or it is damaged")
    return text.replace("\ufeff", "").rstrip("\x1a")


def _split(text: str) -> tuple[str, list[Line]]:
    """The separator is the one declared, or the first that parts the most lines into numbers."""
    if declared := re.match(r'\s*"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text, re.IGNORECASE):
        return declared[1], _lines(
            re.sub(r"[^\r\n]", "", declared[0]) + text[declared.end() :], declared[1]
        )
    splits = {separator: _lines(text, separator) for separator in SEPARATORS if separator in text}
    counts = {
        separator: sum(len(line.cells) > 1 and line.numerals > 0 for line in lines)
        for separator, lines in splits.items()
    }
    for separator, count in counts.items():
        # Decimal commas part a line into numbers too, so tabs and semicolons need not be the best.
        if count >= max(1, *counts.values()) / (2 if separator in "\t;" else 1):
            return separator, splits[separator]
    return ",", _lines(text, ",")


def _lines(text: str, separator: str) -> list[Line]:
    text = re.sub(r"(?m)^# +", "#", text)  # as NumPy marks a header
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    lines, number = [], 1
    try:
        for row in reader:
            cells = list(map(_tidied, row))
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                lines.append(Line(number, cells))
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {number}: {error}; is a quotation mark left open?") from None
    return lines


def _tidied(cell: str) -> str:
    text = " ".join(unicodedata.normalize("NFC", cell).replace("−", "-").split())
    return re.sub(r"""^'|^="(.*)"$""", r"\1", text)  # the ways to keep a number as text


def _parts(lines: list[Line], names: list[str]) -> tuple[Line | None, list[Line]]:
    """The header and the rows. Titles may come before the header, and units after it."""

    def is_row(line: Line) -> bool:
        if TIME.fullmatch(line.cells[0]) or len(line.cells) < 2:
            return False
        return line.numerals > 1 or bool(marks_that_fit(line.cells[0]))

    first = next((i for i, line in enumerate(lines) if is_row(line)), len(lines))
    headers = [
        line
        for line in lines[:first]
        if len(line.cells) > 1 and (not line.numerals or TIME.fullmatch(line.cells[0]))
    ]

    def merit(line: Line) -> tuple[int, bool, int]:
        has_time = any(TIME.fullmatch(cell) for cell in line.cells)
        return sum(_key(name) in map(_key, line.cells) for name in names), has_time, len(line.cells)

    header = max(headers, key=merit, default=None)
    # A line that holds a number is a row, however faulty: none is dropped for a title.
    below = [line for line in lines if not header or line.number > header.number]
    start = next((i for i, line in enumerate(below) if line.numerals), len(below))
    rows = [line for line in below[start:] if not _is_comment(line)]
    if not any(len(row.cells) > 1 for row in rows) and not (rows and header):
        raise ValueError("there is no row with a time and a measurement, both of them numbers")
    return header, rows


def _is_comment(line: Line) -> bool:
    return line.cells[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?|#+", line.cells[0])


def _chosen(
    header: Line | None,
    rows: list[Line],
    time: str | None,
    names: list[str] | None,
    size: int | None,
) -> list[int]:
    """The indices of the time's column, and then of the measurement's."""
    if header is None and (time is not None or names is not None):
        raise ValueError("it has no header, so its columns have no names")
    titles = (
        header.cells if header else [str(j + 1) for j in range(max(len(r.cells) for r in rows))]
    )
    for row in rows:
        if len(row.cells) > len(titles):
            raise ValueError(
                f"line {row.number}: it has {len(row.cells)} cells, and the header {len(titles)}. "
                "Where commas part the cells, a number with a decimal comma needs quotation marks"
            )
    named = [j for j, title in enumerate(titles) if title]
    if time is None:
        clocks = [j for j in named if TIME.fullmatch(titles[j])] or named[:1]
        if len(clocks) > 1:
            raise ValueError("several columns could be the time: set time to the name of one")
        first = clocks[0]
    else:
        first = _index(titles, time)
    others = (
        [j for j in named if j != first] if names is None else [_index(titles, n) for n in names]
    )
    if names is None and size and len(others) > size:  # such as a column of remarks
        others = [j for j in others if not _is_text([row.cell(j) for row in rows])]
    if not others or size not in (None, len(others)):
        found = ", ".join(titles[j] for j in others) or "none"
        raise ValueError(
            f"a measurement has {size or 'at least 1'} number{'s' * ((size or 1) > 1)}, but the "
            f"columns besides the time are {found}. Set columns to the names of those to read, or "
            "change observe"
        )
    return [first, *others]


def _in_order(indices: list[int], header: Line, known: Sequence[str]) -> list[int]:
    def bare(name: str) -> str:
        return re.sub(r"[\s\[\]_]", "", _key(name))  # so x[0] is x0 and x_0

    index_of, wanted = {bare(header.cell(j)): j for j in indices}, list(map(bare, known))
    is_match = len(index_of) == len(indices) and sorted(index_of) == sorted(wanted)
    return [index_of[name] for name in wanted] if is_match else indices


def _is_text(cells: list[str]) -> bool:
    return not any(map(marks_that_fit, cells)) and any(c.lower() not in MISSING for c in cells)


def _index(titles: list[str], name: str) -> int:
    matches = [j for j, title in enumerate(titles) if title == name]
    matches = matches or [j for j, title in enumerate(titles) if _key(title) == _key(name)]
    if len(matches) > 1:
        raise ValueError(f"several columns are named {name!r}")
    if not matches:
        raise ValueError(f"no column is named {name!r}; {checks.suggest(name, titles)}")
    return matches[0]


def _key(name: str) -> str:
    return _tidied(str(name)).lstrip("# ").casefold()

"""Tables for the page. Their order is worked out here, from the values before rounding."""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarebench.study.tables import rounded

PAGE = 100  # rows that the browser lays out at once
MAX_ROWS = 20_000
NUMBER = re.compile(r"((?:(?<!\w)-)?\d+(?:\.\d+)?(?:e[+-]?\d+)?)")


class Column(NamedTuple):
    title: str
    texts: list[str]
    keys: pd.Series  # what it sorts by; a blank one goes last
    kind: str  # number, word, text or error: a class of the style sheet

    @property
    def order(self) -> str:
        """Each row's place among the distinct keys, or -1 for a blank."""
        return ",".join(map(str, pd.factorize(self.keys[:MAX_ROWS], sort=True)[0]))


class Sheet:
    def __init__(self, *columns: Column, marked: pd.Series | None = None) -> None:
        self.columns = columns
        self.count = len(columns[0].texts)
        self.shown = min(self.count, MAX_ROWS)
        self.marked = [False] * self.count if marked is None else marked.tolist()

    def rows(self, start: int, stop: int) -> Iterator[tuple[bool, tuple[str, ...]]]:
        texts = zip(*(column.texts[start:stop] for column in self.columns), strict=True)
        return zip(self.marked[start:stop], texts, strict=True)


def _short(value: float) -> str:
    return re.sub(r"e\+?(-?)0?", r"e\1", rounded(value))


def numbers(title: str, values: pd.Series, form: Callable[[Any], str] = _short) -> Column:
    texts = ["" if pd.isna(value) else form(value) for value in values.tolist()]
    return Column(title, texts, values, "number")


def words(title: str, values: pd.Series, kind: str = "word") -> Column:
    texts = pd.Series([rounded(value) for value in values.tolist()], dtype=object)
    return Column(title, texts.tolist(), _natural(texts), kind)


def between(
    title: str, low: pd.Series, high: pd.Series, form: Callable[[Any], str] = _short
) -> Column:
    """An interval, which sorts by its lower end."""
    ends = zip(numbers("", low, form).texts, numbers("", high, form).texts, strict=True)
    texts = [a if a == b else f"{a} to {b}" for a, b in ends]
    return Column(title, texts, low, "number")


def from_frame(rows: pd.DataFrame) -> Sheet:
    return Sheet(
        *(
            numbers(str(name), values)
            if values.dtype.kind in "iuf"
            else words(str(name), values, "text")
            for name, values in rows.items()
        )
    )


def from_log(log: float) -> str:
    """Four digits of a number that may be too small for a float."""
    if math.isinf(log):
        return "0" if log < 0 else "inf"
    power = math.floor(log / math.log(10))
    digits, carry = f"{math.exp(log - power * math.log(10)):.3e}".split("e")
    power += int(carry)
    return f"{math.exp(log):#.4g}".rstrip(".") if -2 <= power < 4 else f"{digits}e{power}"


def _natural(texts: pd.Series) -> pd.Series:
    """Keys by which the numbers within a text count by value, so that a = 9 precedes a = 10."""

    def key(text: str) -> list[Any]:
        parts: list[Any] = NUMBER.split(text.casefold())
        parts[1::2] = map(float, parts[1::2])
        return parts

    places = {text: i for i, text in enumerate(sorted(set(texts) - {""}, key=key))}
    return pd.Series([places.get(text, np.nan) for text in texts], dtype=float)

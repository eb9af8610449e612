"""Numbers as spreadsheets write them, with either decimal mark and with groups of thousands."""

import math
import re
from collections.abc import Iterable, Sequence

MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"}
MARKS = {".": "decimal point", ",": "decimal comma"}
_OTHER = {".": ",", ",": "."}
USUAL = {",": ".", " ": ".", "|": ".", ";": ","}  # the decimal mark that goes with a separator
Cell = tuple[str, str]  # a place and a text


def _numeral(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{groups}]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?", re.ASCII)


_PLAIN = {mark: _numeral(mark, " '’") for mark in MARKS}
_GROUPED = {mark: _numeral(mark, f" '’{_OTHER[mark]}") for mark in MARKS}


def marks_that_fit(text: str) -> list[str]:
    """The decimal marks under which the text is a number."""
    return [mark for mark in MARKS if _GROUPED[mark].fullmatch(text)]


def parsed(
    rows: Sequence[Sequence[Cell]], decimal: str | None, separator: str
) -> tuple[list[list[float]], str | None]:
    """The numbers, and a remark for the user if their decimal mark had to be assumed."""
    numerals = [(place, text) for row in rows for place, text in row if text.lower() not in MISSING]
    for place, text in numerals:
        if not marks_that_fit(text):
            raise ValueError(f"{place}: {text!r} is not a number; leave a missing value empty")
    mark, remark = decimal or _proved_mark(numerals), None
    if mark is None:
        mark, remark = _assumed_mark(rows, separator)
    for place, text in numerals:
        if mark not in marks_that_fit(text):
            raise ValueError(f"{place}: {text!r} is not a number with a {MARKS[mark]}")
    return [[_value(text, mark) for _, text in row] for row in rows], remark


def _value(text: str, mark: str) -> float:
    digits = str.maketrans(mark, ".", f" '’{_OTHER[mark]}")
    return math.nan if text.lower() in MISSING else float(text.translate(digits))


def _proved_mark(numerals: list[Cell]) -> str | None:
    """1.234 and 1,234 can each be read two ways, but 0.125 and 1,5 cannot."""
    proofs = [(fits[0], text) for _, text in numerals if len(fits := marks_that_fit(text)) == 1]
    if not proofs:
        return None
    mark, first = proofs[0]
    for place, text in numerals:
        if mark not in marks_that_fit(text):
            raise ValueError(
                f"{place}: {text!r} and the earlier {first!r} have different decimal marks"
            )
    if all(_PLAIN[mark].fullmatch(text) for _, text in proofs):  # so none is like 1.234,5
        _refuse(cell for cell in numerals if not _PLAIN[mark].fullmatch(cell[1]))
    return mark


def _assumed_mark(rows: Sequence[Sequence[Cell]], separator: str) -> tuple[str, str | None]:
    """A mark that could be either is a decimal one, unless something speaks for thousands."""
    marked = [cell for row in rows for cell in row if _mark_in(cell[1])]
    if not marked:
        return ".", None
    mark = "." if separator == "," else _mark_in(marked[0][1])
    _refuse(cell for cell in marked if _mark_in(cell[1]) != mark)
    if separator != ",":
        for column in zip(*rows, strict=True):
            _refuse(_like_thousands(column, mark))
    if USUAL.get(separator) == mark:
        return mark, None
    place, text = marked[0]
    return mark, (
        f"{place}: {text!r} is read as {_readings(text)[0]}. If it means {_readings(text)[1]}, "
        f'set decimal to "{_OTHER[mark]}"'
    )


def _like_thousands(column: Sequence[Cell], mark: str) -> list[Cell]:
    """Such as 1.012 in a column that also has 987: a whole number far above all marked ones."""
    marked = [cell for cell in column if _mark_in(cell[1])]
    wholes = [abs(_value(text, mark)) for _, text in column if not _mark_in(text)]
    largest = max((abs(_value(text, mark)) for _, text in marked), default=0)
    return marked if any(whole > min(10 * largest, 100 + largest) for whole in wholes) else []


def _mark_in(text: str) -> str:
    return next((mark for mark in MARKS if mark in text), "")


def _readings(text: str) -> tuple[str, str]:
    return text.replace(",", "."), re.sub("[.,]", "", text)


def _refuse(doubtful: Iterable[Cell]) -> None:
    for place, text in doubtful:
        raise ValueError(
            f"{place}: {text!r} could be {' or '.join(_readings(text))}. "
            'Say which is the decimal mark: set decimal to "." or ","'
        )

"""Numbers as spreadsheets write them, with either decimal mark and with groups of thousands."""

import math
import re
from collections.abc import Sequence

MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"}
MARKS = {".": "decimal point", ",": "decimal comma"}
_OTHER = {".": ",", ",": "."}


def _numeral(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{groups}]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?", re.ASCII)


_PLAIN = {mark: _numeral(mark, " '’") for mark in MARKS}
_GROUPED = {mark: _numeral(mark, f" '’{_OTHER[mark]}") for mark in MARKS}


def marks_that_fit(text: str) -> list[str]:
    """The decimal marks under which the text is a number."""
    return [mark for mark in MARKS if _GROUPED[mark].fullmatch(text)]


def parsed(cells: Sequence[tuple[str, str]], decimal: str | None, usual: str | None) -> list[float]:
    """`cells` are places and texts. `usual` is the mark to assume if no cell says otherwise."""
    numerals = [(place, text) for place, text in cells if text.lower() not in MISSING]
    for place, text in numerals:
        if not marks_that_fit(text):
            raise ValueError(f"{place}: {text!r} is not a number; leave a missing value empty")
    mark = decimal or _decimal_mark(numerals, usual)
    for place, text in numerals:
        if mark not in marks_that_fit(text):
            raise ValueError(f"{place}: {text!r} is not a number with a {MARKS[mark]}")
    digits = str.maketrans(mark, ".", f" '’{_OTHER[mark]}")
    return [
        math.nan if text.lower() in MISSING else float(text.translate(digits)) for _, text in cells
    ]


def _decimal_mark(numerals: list[tuple[str, str]], usual: str | None) -> str:
    """1.234 and 1,234 can each be read two ways, so the other cells must settle it."""
    proofs = [(fits[0], text) for _, text in numerals if len(fits := marks_that_fit(text)) == 1]
    mark = proofs[0][0] if proofs else usual
    for place, text in numerals:
        if proofs and mark not in marks_that_fit(text):
            raise ValueError(
                f"{place}: {text!r} and the earlier {proofs[0][1]!r} have different decimal marks"
            )
    if mark and any(not _PLAIN[mark].fullmatch(text) for _, text in proofs):
        return mark  # a cell such as 1.234,5 shows that thousands are grouped
    for place, text in numerals:
        if not all(_PLAIN[candidate].fullmatch(text) for candidate in mark or MARKS):
            small, large = text.replace(",", "."), re.sub("[.,]", "", text)
            raise ValueError(
                f"{place}: {text!r} could be {small} or {large}. "
                'Say which is the decimal mark: set decimal to "." or ","'
            )
    return mark or "."

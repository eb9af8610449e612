"""An order in which to check a study's pairs, so that any first few stand well for the rest."""

import random
from collections.abc import Hashable, Iterator
from functools import cache

from rarebench.study.grid import Cell, Choice

Pair = tuple[Choice, Choice]


def most_telling_first(cells: list[Cell]) -> Iterator[Pair]:
    """Each pair of model and method once, starting with those that bring something new.

    That is first a name; then a word, or the least or greatest value of a number; and then any
    other value.
    """
    waiting = list(dict.fromkeys((cell.model, cell.method) for cell in cells))
    extremes = _extremes({choice for pair in waiting for choice in pair})

    def names(choice: Choice) -> set[Hashable]:
        return {choice.name}

    @cache
    def edges(choice: Choice) -> set[Hashable]:
        return {
            (choice.name, name, repr(value))
            for name, value in choice.arguments.items()
            if not _is_number(value) or value in extremes[choice.name, name]
        }

    def values(choice: Choice) -> set[Hashable]:
        return {choice}

    for traits in (names, edges, values):
        if traits is values:
            random.Random(0).shuffle(waiting)  # to cover the whole of an axis, however thinly
        seen: set[Hashable] = set()
        later = []
        for model, method in waiting:
            if new := (traits(model) | traits(method)) - seen:
                seen |= new
                yield model, method
            else:
                later.append((model, method))
        waiting = later
    yield from waiting


def _extremes(choices: set[Choice]) -> dict[tuple[str, str], tuple[float, float]]:
    found: dict[tuple[str, str], tuple[float, float]] = {}
    for choice in choices:
        for name, value in choice.arguments.items():
            if _is_number(value):
                low, high = found.get((choice.name, name), (value, value))
                found[choice.name, name] = min(low, value), max(high, value)
    return found


def _is_number(value: object) -> bool:
    return type(value) in (int, float) and value == value  # NaN is no value in a range

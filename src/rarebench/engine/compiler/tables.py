"""Tuples, lists, arrays and dicts that take a symbolic index."""

import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from rarebench.engine.compiler.branches import as_python_would
from rarebench.engine.compiler.expression import (
    FLOAT,
    Expr,
    Untraceable,
    cast,
    current_path,
    is_scalar,
    select,
)

SHORT = 8  # up to this length, selects are faster than a gather from memory


class SideEffect(Exception):
    """The function changes something outside itself."""


def read_only(*_: Any, **__: Any) -> NoReturn:
    raise SideEffect


def look_up(options: Sequence[Any], index: Expr) -> Any:
    return choose(options, _position(index, len(options)))


def _position(index: Expr, size: int) -> Expr:
    valid = (index >= -size) & (index < size) & (index == round(index))
    current_path.get().raise_if(~valid, IndexError)
    return select(valid, select(index < 0, index + size, index), 0)  # a gather must stay in bounds


def _assign(entries: Any, index: Expr, value: Any) -> None:
    position = _position(index, len(entries))
    for k in range(len(entries)):
        if not (is_scalar(value) and is_scalar(entries[k])):
            raise Untraceable("it assigns a whole row at an index that varies")
        entries[k] = select(position == k, value, entries[k])


def choose(options: Sequence[Any], index: Expr) -> Any:
    if all(map(is_scalar, options)):
        if len(options) > SHORT and not any(isinstance(option, Expr) for option in options):
            return Expr("lookup", FLOAT, index, detail=np.array(options, float).tobytes())
        chosen = options[0]
        for k in range(1, len(options)):
            chosen = select(index == k, options[k], chosen)
        return chosen
    kind = type(options[0])
    if kind in (Tuple, ConstantList, Array) and all(
        type(option) is kind and len(option) == len(options[0]) for option in options
    ):
        row = [choose(column, index) for column in zip(*options, strict=True)]
        return np.array(row, object).view(Array) if kind is Array else kind(row)
    return next((option for k, option in enumerate(options[:-1]) if index == k), options[-1])


class Tuple(tuple[Any, ...]):
    def __getitem__(self, index: Any) -> Any:
        return look_up(self, index) if isinstance(index, Expr) else super().__getitem__(index)


class List(list[Any]):
    def __getitem__(self, index: Any) -> Any:
        return look_up(self, index) if isinstance(index, Expr) else super().__getitem__(index)

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, Expr):
            _assign(self, index, value)
        else:
            super().__setitem__(index, value)


class ConstantList(List):
    __setitem__ = __delitem__ = __iadd__ = __imul__ = read_only
    append = clear = extend = insert = pop = remove = reverse = sort = read_only


class Array(np.ndarray):
    def __getitem__(self, index: Any) -> Any:
        indices = index if isinstance(index, tuple) else (index,)
        if not any(isinstance(entry, Expr) for entry in indices):
            return super().__getitem__(index)
        first, *rest = indices
        if isinstance(first, slice):
            return np.array([row[*rest] for row in self[first]], object).view(Array)
        part = look_up(list(self), first) if isinstance(first, Expr) else self[first]
        return part[*rest] if rest else part

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, Expr):
            _assign(self, index, value)
        else:
            super().__setitem__(index, value)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else assignable(array)

    def copy(self, order: Any = "C") -> Any:
        return assignable(super().copy(order))


def assignable(value: Any) -> Any:
    """A new array of floats, as one of objects that can be given symbolic numbers."""
    if not isinstance(value, np.ndarray):
        return value
    is_new = value.dtype == float and value.flags.writeable and value.size <= 10_000
    return (value.astype(object) if is_new else value).view(Array)


class ConstantDict(dict[Any, Any]):
    """A symbolic key cannot be hashed, so it is compared with each of the keys."""

    def _search(self, key: Any) -> list[Any]:
        parts = key if isinstance(key, tuple) else [key]
        if not any(isinstance(part, Expr) for part in parts):
            return [dict.__getitem__(self, key)] if dict.__contains__(self, key) else []
        return next(([value] for known, value in self.items() if key == known), [])

    def __contains__(self, key: Any) -> bool:
        return bool(self._search(key))

    def get(self, key: Any, default: Any = None) -> Any:
        return [*self._search(key), default][0]

    def __getitem__(self, key: Any) -> Any:
        if not (found := self._search(key)):
            raise as_python_would(KeyError)
        return found[0]

    __setitem__ = __delitem__ = __ior__ = read_only
    clear = pop = popitem = setdefault = update = read_only


def interpolate(x: Any, xp: Any, fp: Any) -> Any:
    """`np.interp` at one point: the piece is found by bisection."""
    if np.ndim(x):
        return np.array([interpolate(entry, xp, fp) for entry in x], object).view(Array)
    xs, ys = [*xp, math.inf], [*fp, fp[-1]]
    piece = cast(0)
    for bit in reversed(range((len(xp) - 1).bit_length())):
        trial = piece + 2**bit
        trial = select(trial < len(xp), trial, piece)
        piece = select(x >= choose(xs, trial), trial, piece)
    x0, x1, y0, y1 = (choose(values, piece + k) for values in (xs, ys) for k in (0, 1))
    return select(
        x < xs[0], ys[0], select(x >= xs[-2], ys[-1], (y1 - y0) / (x1 - x0) * (x - x0) + y0)
    )

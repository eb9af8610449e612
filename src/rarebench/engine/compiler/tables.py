"""Read-only copies of users' lists, arrays and dicts, which a symbolic index can look into."""

import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from rarebench.engine.compiler.expression import FLOAT, Expr, cast, is_scalar, select

SHORT = 8  # up to this length, selects are faster than a gather from memory


class BadIndex(IndexError, KeyError):
    """Python would raise on this path, so the model must report a fault if it takes it."""


class SideEffect(Exception):
    """The function changes something outside itself."""


def read_only(*_: Any, **__: Any) -> NoReturn:
    raise SideEffect


def look_up(options: Sequence[Any], index: Expr) -> Any:
    size, index = len(options), cast(index)
    valid = (index >= -size) & (index < size) & (index == round(index))
    if not valid:
        raise BadIndex
    # Lanes that are on another path hold any index, and a gather must not follow those.
    return _choose(options, select(valid, select(index < 0, index + size, index), 0))


def _choose(options: Sequence[Any], index: Expr) -> Any:
    if all(map(is_scalar, options)):
        if len(options) > SHORT and not any(isinstance(option, Expr) for option in options):
            return Expr("lookup", FLOAT, index, detail=np.array(options, float).tobytes())
        chosen = options[0]
        for k in range(1, len(options)):
            chosen = select(index == k, options[k], chosen)
        return chosen
    kind = type(options[0])
    if kind in (Tuple, List, Array) and all(
        type(option) is kind and len(option) == len(options[0]) for option in options
    ):
        row = [_choose(column, index) for column in zip(*options, strict=True)]
        return np.array(row, object).view(Array) if kind is Array else kind(row)
    return next((option for k, option in enumerate(options[:-1]) if index == k), options[-1])


class Tuple(tuple[Any, ...]):
    def __getitem__(self, index: Any) -> Any:
        return look_up(self, index) if isinstance(index, Expr) else super().__getitem__(index)


class List(list[Any]):
    def __getitem__(self, index: Any) -> Any:
        return look_up(self, index) if isinstance(index, Expr) else super().__getitem__(index)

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

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(Array)


class Dict(dict[Any, Any]):
    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, Expr):
            return super().__getitem__(key)
        for known, value in self.items():
            if key == known:
                return value
        raise BadIndex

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
        piece = select(x >= _choose(xs, trial), trial, piece)
    x0, x1, y0, y1 = (_choose(values, piece + k) for values in (xs, ys) for k in (0, 1))
    return select(
        x < xs[0], ys[0], select(x >= xs[-2], ys[-1], (y1 - y0) / (x1 - x0) * (x - x0) + y0)
    )

"""Operations on long arrays, in parts that fit the cache and that a run's threads share.

The parts depend on the length alone, so no result depends on the threads.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from rarebench.engine.compiler.native import native
from rarebench.engine.compiler.pointers import cells_of, copy_four, prefetch
from rarebench.engine.recycling import WORTH_KEEPING
from rarebench.engine.threads import Team

Result = TypeVar("Result")
BLOCK = 2**10  # entries that a loop can pass over several times in the fastest cache
PART = 2**16  # fewer entries are not worth waking a thread for
NEAR = 2**15  # more entries than this are seldom in a core's own cache
FAR = 2**19  # more entries than this are seldom in any cache
# In a signature, arrays that are only read.
VALUES = "Array(float64, 1, 'C', readonly=True)"
INDICES = "Array(int64, 1, 'C', readonly=True)"
TABLE = "Array(float64, 2, 'C', readonly=True)"


def empty(n: int, *row: int, dtype: Any = float) -> np.ndarray:
    """Room for n rows of numbers, in memory that this run has used before if it is large."""
    if 8 * n * math.prod(row) < WORTH_KEEPING:
        return np.empty((n, *row), dtype)
    return Team.current().recycler.empty((n, *row), dtype)


def in_parts(task: Callable[[slice], Result], n: int, most: int = PART) -> list[Result]:
    """The task's results for consecutive slices of range(n). Each starts at a multiple of BLOCK."""
    if n <= most:
        return [task(slice(0, n))]
    size = BLOCK * -(-n // (BLOCK * -(-n // most)))
    firsts = range(0, n, size)
    return list(Team.current().map(lambda first: task(slice(first, first + size)), firsts))


def each(formula: Callable[..., np.ndarray], *columns: Any, most: int = PART) -> np.ndarray:
    """`formula(*columns)`, for a formula that gives a float for each row from that row alone. It
    sees at most `most` rows at a time."""
    if (n := len(columns[0])) <= most:
        return formula(*columns)
    values = empty(n)
    in_parts(lambda part: np.copyto(values[part], formula(*[c[part] for c in columns])), n, most)
    return values


def plus(first: np.ndarray, *others: np.ndarray | float) -> np.ndarray:
    """The sum, from left to right."""
    return _folded(np.add, first, others)


def minus(first: np.ndarray, *others: np.ndarray | float) -> np.ndarray:
    return _folded(np.subtract, first, others)


def product(first: np.ndarray, *others: np.ndarray | float) -> np.ndarray:
    return _folded(np.multiply, first, others)


def _folded(operation: np.ufunc, first: np.ndarray, others: tuple[Any, ...]) -> np.ndarray:
    if len(first) <= BLOCK:
        return functools.reduce(operation, others, first)
    result = empty(len(first))

    def fold(part: slice) -> None:
        so_far = first[part]
        for other in others:
            term = other[part] if isinstance(other, np.ndarray) else other
            so_far = operation(so_far, term, result[part])

    in_parts(fold, len(first))
    return result


@native(f"boolean({TABLE}, {INDICES}, float64[:, ::1])")
def _gather(table: np.ndarray, indices: np.ndarray, taken: np.ndarray) -> bool:
    """Stops at an index that is not from 0 to the last row."""
    (n, width), source, target = table.shape, cells_of(table), cells_of(taken)
    # Selection draws at random within one block after another. The processor cannot foresee that.
    reads_ahead = table.size > NEAR and len(indices) > 1 and abs(indices[1] - indices[0]) < BLOCK
    for j in range(len(indices)):
        i = indices[j]
        if np.uint64(i) >= np.uint64(n):
            return False
        if reads_ahead:
            prefetch(source, ((i | BLOCK - 1) + (j & BLOCK - 1)) * width)
        if width == 1:
            target[j] = source[i]
        elif width == 4:
            copy_four(source, 4 * i, target, 4 * j)
        elif width > 4:
            for column in range(0, width - 4, 4):
                copy_four(source, i * width + column, target, j * width + column)
            copy_four(source, (i + 1) * width - 4, target, (j + 1) * width - 4)
        else:
            for column in range(width):
                target[j * width + column] = source[i * width + column]
    return True


def take(array: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """`array[indices]`."""
    if len(indices) <= 2 * BLOCK or not _is_plain(array, indices):
        return array.take(indices, 0)
    taken = empty(len(indices), *array.shape[1:], dtype=array.dtype)
    table, rows = (a.view(float).reshape(len(a), -1) for a in (array, taken))
    in_range = in_parts(lambda part: _gather(table, indices[part], rows[part]), len(indices))
    return taken if all(in_range) else array.take(indices, 0)


@native(f"boolean(float64[:, ::1], {INDICES})")
def take_in_place(table: np.ndarray, indices: np.ndarray) -> bool:
    """Makes row j what row indices[j] was, if the indices never fall. If they do, it does nothing.

    Rows that move up go first from the top, and then those that move down from the bottom. So none
    is overwritten before it has been copied.
    """
    n, (room, width), cells = len(indices), table.shape, cells_of(table)
    if not n or n > room or indices[0] < 0 or indices[-1] >= room:
        return False
    for j in range(1, n):
        if indices[j] < indices[j - 1]:
            return False
    for j in range(n):
        for column in range(width if indices[j] > j else 0):
            cells[j * width + column] = cells[indices[j] * width + column]
    for j in range(n - 1, -1, -1):
        for column in range(width if indices[j] < j else 0):
            cells[j * width + column] = cells[indices[j] * width + column]
    return True


def _is_plain(array: np.ndarray, indices: np.ndarray) -> bool:
    is_numbers = array.size > 0 and array.itemsize == 8 and not array.dtype.hasobject
    is_list = indices.dtype == np.int64 and indices.ndim == 1
    return is_numbers and is_list and array.flags.c_contiguous and indices.flags.c_contiguous


@native("int64(Array(float64, 1, 'A', readonly=True), float64, float64, int64, int64[::1])")
def _find(values: np.ndarray, low: float, high: float, first: int, places: np.ndarray) -> int:
    count = np.uint64(0)
    for i in range(len(values)):  # with no branch for the processor to mispredict
        places[count] = first + i
        count += np.uint64((low <= values[i]) & (values[i] <= high))
    return int(count)


def within(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """The indices of the values from `low` to `high`, both included."""
    places = empty(len(values), dtype=np.int64)

    def find(part: slice) -> tuple[int, int]:
        return part.start, _find(values[part], low, high, part.start, places[part])

    total = 0
    for first, count in in_parts(find, len(values)):
        if first > total:
            places[total : total + count] = places[first : first + count]
        total += count
    return places[:total]


def descending(values: np.ndarray) -> np.ndarray:
    """An order from the largest value down, in which those that agree to some eight digits of their
    distance from it count as tied. The indices ride in the last bits, since a sort is three times
    as fast as an argsort."""
    keys, top = empty(len(values), dtype=np.int64), values[values.argmax()]
    last_bits = (1 << len(keys).bit_length()) - 1

    def pack(part: slice) -> None:
        distances = np.subtract(top, values[part], dtype=float).view(np.int64)
        keys[part] = distances & ~last_bits | np.arange(*part.indices(len(keys)))

    in_parts(pack, len(keys))
    keys.sort()
    keys &= last_bits
    return keys

"""Calls kernels from Numba, on blocks of lanes."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic, register_jitable

from rarebench.engine.bulk import empty, in_parts
from rarebench.engine.compiler.expression import cast
from rarebench.engine.compiler.kernel import Kernel, compile_kernel
from rarebench.engine.compiler.native import native
from rarebench.engine.compiler.pointers import as_words, cells_of, further
from rarebench.engine.compiler.writer import LANES

NARROW = 4  # the width of most tables. As a constant, it lets shuffles do the transposing
EVERY_LANE = np.uint64(2**LANES - 1)


@intrinsic
def call_kernel(_: Any, kernel: Any, block: Any, parameters: Any, live: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)  # addresses travel as integers, in the same registers
        function = builder.inttoptr(args[0], ir.FunctionType(word, [word] * 3).as_pointer())
        return builder.call(function, args[1:])

    return numba.uint64(*[numba.int64] * 3, numba.uint64), generate


@register_jitable
def new_block(rows: int) -> np.ndarray:
    """Rows of lanes that start on a cache line."""
    room = np.zeros(rows * LANES + 8)
    skip = -np.int64(room.ctypes.data) % 64 // 8
    return room[skip : skip + rows * LANES].reshape(rows, LANES)


@register_jitable(_nrt=False, forceinline=True)
def words_of(lanes: np.ndarray, row: int) -> Any:
    """A pointer to the bits of a block, from that row on."""
    return as_words(further(cells_of(lanes), row * LANES))


@register_jitable
def first_lanes(count: int) -> np.uint64:
    return EVERY_LANE >> np.uint64(LANES - count)


@register_jitable(_nrt=False, forceinline=True)
def first_of(lanes: np.uint64) -> tuple[Any, np.uint64]:
    """The first of the lanes that have a bit, and the others."""
    return np.int64(trailing_zeros(lanes)), lanes & lanes - np.uint64(1)


@register_jitable(_nrt=False)
def load_block(table: np.ndarray, first: int, lanes: np.ndarray) -> None:
    """Puts LANES rows of the table in the lanes, from `first` on."""
    width = table.shape[1]
    rows, cells = further(cells_of(table), first * width), cells_of(lanes)
    if width == NARROW:
        for lane in range(LANES):
            for column in range(NARROW):
                cells[column * LANES + lane] = rows[lane * NARROW + column]
    else:
        for column in range(width):
            for lane in range(LANES):
                cells[column * LANES + lane] = rows[lane * width + column]


@register_jitable(_nrt=False)
def store_block(lanes: np.ndarray, table: np.ndarray, first: int) -> None:
    width = table.shape[1]
    rows, cells = further(cells_of(table), first * width), cells_of(lanes)
    if width == NARROW:
        for lane in range(LANES):
            for column in range(NARROW):
                rows[lane * NARROW + column] = cells[column * LANES + lane]
    else:
        for column in range(width):
            for lane in range(LANES):
                rows[lane * width + column] = cells[column * LANES + lane]


@native("void(int64, int64[::1], float64[:, ::1], float64[::1], int64, float64[:, ::1])")
def _map_lanes(
    kernel: int,
    loads: np.ndarray,
    table: np.ndarray,
    parameters: np.ndarray,
    first_output: int,
    outputs: np.ndarray,
) -> None:
    (n, width), count = table.shape, outputs.shape[1]
    lanes = new_block(max(width, first_output + count))
    cells, source, target = cells_of(lanes), cells_of(table), cells_of(outputs)
    for first in range(0, n, LANES):
        busy = min(LANES, n - first)
        for row in loads:
            for lane in range(busy if row < width else 0):
                cells[row * LANES + lane] = source[(first + lane) * width + row]
        call_kernel(kernel, lanes.ctypes.data, parameters.ctypes.data, first_lanes(busy))
        for row in range(count):
            for lane in range(busy):
                target[(first + lane) * count + row] = cells[(first_output + row) * LANES + lane]


def apply(kernel: Kernel, table: np.ndarray, parameters: Sequence[float] = ()) -> None:
    """Runs the kernel on each row of the table, in place."""
    _map(kernel, np.arange(table.shape[1]), table, parameters, 0, table)


def columns(
    kernel: Kernel, table: np.ndarray, rows: range, parameters: Sequence[float] = ()
) -> np.ndarray:
    """What the kernel stores in these rows of its block, for each row of the table."""
    values = empty(len(table), len(rows))
    _map(kernel, kernel.loads, np.ascontiguousarray(table), parameters, rows.start, values)
    return values


def _map(
    kernel: Kernel,
    loads: np.ndarray,
    table: np.ndarray,
    parameters: Sequence[float],
    first_output: int,
    outputs: np.ndarray,
) -> None:
    given = np.array(parameters, float)
    in_parts(
        lambda p: _map_lanes(kernel.address, loads, table[p], given, first_output, outputs[p]),
        len(table),
    )


def evaluate(outputs: Sequence[Any], inputs: np.ndarray) -> np.ndarray:
    """A column for each output, where `load(j)` stands for column j of the inputs."""
    table = np.zeros((len(inputs), max(inputs.shape[1], len(outputs))))
    table[:, : inputs.shape[1]] = inputs
    apply(compile_kernel(dict(enumerate(map(cast, outputs)))), table)
    return table[:, : len(outputs)]

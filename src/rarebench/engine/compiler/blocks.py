"""Calls kernels from Numba, on blocks of lanes."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, register_jitable

from rarebench.engine.compiler.expression import cast
from rarebench.engine.compiler.kernel import Kernel, compile_kernel
from rarebench.engine.compiler.native import native
from rarebench.engine.compiler.writer import LANES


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


@register_jitable
def first_lanes(count: int) -> np.uint64:
    return ~np.uint64(0) >> np.uint64(LANES - count)


@native("void(int64, float64[:, ::1], float64[::1])")
def _map_lanes(kernel: int, table: np.ndarray, parameters: np.ndarray) -> None:
    n, width = table.shape
    lanes = new_block(width)
    for first in range(0, n, LANES):
        busy = min(LANES, n - first)
        for lane in range(busy):
            for row in range(width):
                lanes[row, lane] = table[first + lane, row]
        call_kernel(kernel, lanes.ctypes.data, parameters.ctypes.data, first_lanes(busy))
        for lane in range(busy):
            for row in range(width):
                table[first + lane, row] = lanes[row, lane]


def apply(kernel: Kernel, table: np.ndarray, parameters: Sequence[float] = ()) -> None:
    """Runs the kernel on each row of the table, in place."""
    _map_lanes(kernel.address, table, np.array(parameters, float))


def evaluate(outputs: Sequence[Any], inputs: np.ndarray) -> np.ndarray:
    """A column for each output, where `load(j)` stands for column j of the inputs."""
    table = np.zeros((len(inputs), max(inputs.shape[1], len(outputs))))
    table[:, : inputs.shape[1]] = inputs
    apply(compile_kernel(dict(enumerate(map(cast, outputs)))), table)
    return table[:, : len(outputs)]

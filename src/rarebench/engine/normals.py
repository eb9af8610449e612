"""Arrays of standard normals, drawn by a kernel several times as fast as NumPy draws them."""

import functools
import math

import numpy as np

from rarebench.engine.compiler.blocks import call_kernel, first_lanes, new_block
from rarebench.engine.compiler.expression import BITS
from rarebench.engine.compiler.kernel import Kernel, compile_kernel, load
from rarebench.engine.compiler.native import native
from rarebench.engine.compiler.writer import LANES
from rarebench.engine.streams import Stream

FEW = 2**12  # are left to NumPy, so that a small run has nothing to compile
WORDS = 1  # in a stream's state
ROWS = 4  # of normals, from one call of the kernel


def standard_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    if math.prod(shape) <= FEW:
        return rng.standard_normal(shape)
    normals = np.empty(shape)
    states = rng.bit_generator.random_raw((WORDS, LANES))
    _fill(_kernel().address, states, normals.reshape(-1))
    return normals


@functools.cache
def _kernel() -> Kernel:
    stream = Stream(load(0, BITS))
    normals = [stream.normal() for _ in range(ROWS)]
    return compile_kernel(dict(enumerate([stream.counter, *normals])))


@native("void(int64, uint64[:, ::1], float64[::1])")
def _fill(kernel: int, states: np.ndarray, normals: np.ndarray) -> None:
    block = new_block(WORDS + ROWS)
    words, drawn = block.view(np.uint64), block[WORDS:].ravel()
    for row, lane in np.ndindex(WORDS, LANES):
        words[row, lane] = states[row, lane]
    for first in range(0, len(normals), len(drawn)):
        call_kernel(kernel, block.ctypes.data, 0, first_lanes(LANES))
        part = normals[first : first + len(drawn)]
        for i in range(len(part)):
            part[i] = drawn[i]

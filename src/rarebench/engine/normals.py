"""Arrays of standard normals, drawn in lanes several times as fast as NumPy draws them."""

import math

import numpy as np

from rarebench.engine.compiler.blocks import EVERY_LANE, new_block, words_of
from rarebench.engine.compiler.native import native
from rarebench.engine.compiler.pointers import cells_of
from rarebench.engine.compiler.writer import LANES
from rarebench.engine.generator import NORMAL, STATE_ROWS, fill, seed

FEW = 2**12  # are left to NumPy, so that a small run has nothing to compile
ROWS = 16  # of normals at a time


def standard_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    if math.prod(shape) <= FEW:
        return rng.standard_normal(shape)
    normals = np.empty(shape)
    _fill(rng.bit_generator.random_raw(LANES), normals.reshape(-1))
    return normals


@native("void(uint64[::1], float64[::1])")
def _fill(keys: np.ndarray, normals: np.ndarray) -> None:
    block = new_block(STATE_ROWS + ROWS)
    kinds = np.full(ROWS, NORMAL)
    words, drawn = words_of(block, 0), block[STATE_ROWS:].ravel()
    for lane in range(LANES):
        words[lane] = keys[lane]
    seed(words, EVERY_LANE)
    for first in range(0, len(normals), len(drawn)):
        fill(words, cells_of(kinds), ROWS, LANES)
        part = normals[first : first + len(drawn)]
        for i in range(len(part)):
            part[i] = drawn[i]

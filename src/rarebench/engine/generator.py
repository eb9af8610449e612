"""Fills rows of a block with random words and normals, from a generator in each lane.

The generator is xoroshiro128++ (Blackman and Vigna, 2021), which needs no multiplication. As its
authors advise, SplitMix64 seeds it, here from the key that a path was given for this advance. Each
draw takes one word. So no number depends on lanes or threads, and a path can be replayed.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from rarebench.engine.compiler.blocks import EVERY_LANE, first_of
from rarebench.engine.compiler.elementary import ONE_BITS
from rarebench.engine.compiler.pointers import cells_of
from rarebench.engine.compiler.writer import LANES, VECTOR
from rarebench.engine.splitmix import GAMMA, mix
from rarebench.engine.ziggurat import PICKS, SCALES, leftover

WORD, NORMAL = range(2)  # the kinds of row
STATE_ROWS = 2  # which come before the draws
GROUP = max(8, 2 * VECTOR)  # lanes at a time

_WORD = ir.IntType(64)
_WORDS, _FLOATS = ir.VectorType(_WORD, GROUP), ir.VectorType(ir.DoubleType(), GROUP)


@register_jitable(_nrt=False, forceinline=True)
def _seed_lane(cells: Any, lane: int) -> None:
    """No two keys give the same state, and none gives all zeros."""
    first = mix(cells[lane])
    cells[lane], cells[LANES + lane] = first, mix(first + GAMMA)


@register_jitable(_nrt=False)
def seed(words: np.ndarray, lanes: np.uint64) -> None:
    """Turns the keys in the first row into generators, in the lanes that have a bit."""
    cells = cells_of(words)
    if lanes == EVERY_LANE:
        for lane in range(LANES):  # on vectors
            _seed_lane(cells, lane)
        return
    while lanes:
        lane, lanes = first_of(lanes)
        _seed_lane(cells, lane)


@register_jitable(_nrt=False)
def fill(words: np.ndarray, kinds: np.ndarray, count: int, busy: int, missed: np.ndarray) -> None:
    """Draws `count` rows of these kinds for the first lanes. `missed` is room for a word a row."""
    missed[:count] = 0
    for first in range(0, busy, GROUP):
        rows, flags = words.ctypes.data + 8 * first, missed.ctypes.data + first // 8
        _fill_group(rows, kinds.ctypes.data, count, flags, SCALES.ctypes.data)
    for row in range(count):
        lanes, draws = missed[row], words[STATE_ROWS + row]
        while lanes:
            lane, lanes = first_of(lanes)
            draws[lane] = np.float64(leftover(draws[lane])).view(np.uint64)


def _each(value: float) -> ir.Constant:
    return ir.Constant(_FLOATS if isinstance(value, float) else _WORDS, [value] * GROUP)


def _next_word(code: ir.IRBuilder, state: list[ir.Value]) -> ir.Value:
    def rotated(word: ir.Value, places: int) -> ir.Value:
        return code.or_(code.shl(word, _each(places)), code.lshr(word, _each(64 - places)))

    a, b = map(code.load, state)
    both = code.xor(a, b)
    code.store(code.xor(code.xor(rotated(a, 49), both), code.shl(both, _each(21))), state[0])
    code.store(rotated(both, 28), state[1])
    return code.add(rotated(code.add(a, b), 17), a)


def _store_normal(code: ir.IRBuilder, word: ir.Value, row: ir.Value, table: ir.Value) -> ir.Value:
    """Returns a bit for each lane that picked no rectangle. Its float then holds 52 random bits."""
    # Through memory, which beats a gather. The loads are atomic so that LLVM leaves them there.
    code.store(code.and_(word, _each(PICKS - 1)), row, align=8)
    picks, scales = code.bitcast(row, _WORD.as_pointer()), ir.Constant(_FLOATS, None)
    for lane in map(_WORD, range(GROUP)):
        pick = code.load_atomic(code.gep(picks, [lane]), "monotonic", 8)
        scales = code.insert_element(scales, code.load(code.gep(table, [pick])), lane)
    one_to_two = code.bitcast(code.or_(code.lshr(word, _each(12)), _each(ONE_BITS)), _FLOATS)
    normal = code.fmul(code.fsub(one_to_two, _each(1.5)), scales)
    code.store(code.bitcast(normal, _WORDS), row, align=8)
    is_missed = code.icmp_signed("<", code.bitcast(scales, _WORDS), _each(0))
    return code.bitcast(is_missed, ir.IntType(GROUP))


@intrinsic
def _fill_group(_: Any, rows: Any, kinds: Any, count: Any, missed: Any, scales: Any) -> Any:
    """All but the count are addresses. It is written on explicit vectors, as kernels are."""

    def generate(context: Any, code: ir.IRBuilder, signature: Any, args: Any) -> None:
        rows, kinds, count, missed, scales = args

        def entry(address: ir.Value, index: ir.Value, size: int, kind: ir.Type) -> ir.Value:
            return code.inttoptr(code.add(address, code.mul(index, _WORD(size))), kind.as_pointer())

        homes = [entry(rows, _WORD(row), 8 * LANES, _WORDS) for row in range(STATE_ROWS)]
        state = [cgutils.alloca_once_value(code, code.load(home, align=8)) for home in homes]
        table = code.inttoptr(scales, ir.DoubleType().as_pointer())
        with cgutils.for_range(code, count) as loop:
            word = _next_word(code, state)
            row = entry(rows, code.add(loop.index, _WORD(STATE_ROWS)), 8 * LANES, _WORDS)
            kind = code.load(entry(kinds, loop.index, 8, _WORD))
            with code.if_else(code.icmp_signed("==", kind, _WORD(NORMAL))) as (normal, otherwise):
                with normal:
                    bits = _store_normal(code, word, row, table)
                    code.store(bits, entry(missed, loop.index, 8, bits.type))
                with otherwise:
                    code.store(word, row, align=8)
        for home, part in zip(homes, state, strict=True):
            code.store(code.load(part), home, align=8)

    return numba.void(*[numba.int64] * 5), generate

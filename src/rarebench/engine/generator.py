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
from rarebench.engine.compiler.writer import LANES
from rarebench.engine.splitmix import GAMMA, mix
from rarebench.engine.ziggurat import PICKS, SCALES, leftover

WORD, NORMAL = range(2)  # the kinds of row
STATE_ROWS = 2  # which come before the draws
GROUP = 16  # lanes at a time

_WORD = ir.IntType(64)
_WORDS, _FLOATS = ir.VectorType(_WORD, GROUP), ir.VectorType(ir.DoubleType(), GROUP)


@register_jitable(_nrt=False)
def seed(cells: Any, lanes: np.uint64) -> None:
    """Turns the keys in the first row into generators, in the lanes that have a bit.

    No two keys give the same state, and none gives all zeros.
    """
    if lanes == EVERY_LANE:  # on vectors, and a row at a time so that their waits overlap
        for lane in range(LANES):
            cells[lane] = mix(cells[lane])
        for lane in range(LANES):
            cells[LANES + lane] = mix(cells[lane] + GAMMA)
        return
    while lanes:
        lane, lanes = first_of(lanes)
        first = mix(cells[lane])
        cells[lane], cells[LANES + lane] = first, mix(first + GAMMA)


@register_jitable(_nrt=False)
def fill(cells: Any, kinds: Any, count: int, busy: int) -> None:
    """Draws `count` rows of these kinds for the first lanes. Both are given by pointers."""
    for first in range(0, busy, GROUP):
        _draw_words(cells, first, count)
    for row in range(count):
        if kinds[row] == NORMAL:
            start = (STATE_ROWS + row) * LANES
            for first in range(start, start + busy, GROUP):
                missed = _make_normals(cells, first, cells_of(SCALES))
                while missed:
                    lane, missed = first_of(missed)
                    cells[first + lane] = np.float64(leftover(cells[first + lane])).view(np.uint64)


def _each(value: float) -> ir.Constant:
    return ir.Constant(_FLOATS if isinstance(value, float) else _WORDS, [value] * GROUP)


def _folded(code: ir.IRBuilder, words: ir.Value) -> ir.Value:
    """The union of a vector's two halves."""
    half = words.type.count // 2
    kind = ir.VectorType(ir.IntType(32), half)
    halves = (ir.Constant(kind, [*range(first, first + half)]) for first in (0, half))
    return code.or_(*(code.shuffle_vector(words, words, places) for places in halves))


def _sign_bits(code: ir.IRBuilder, words: ir.Value) -> ir.Value:
    negative = code.icmp_signed("<", words, ir.Constant(words.type, None))
    return code.zext(code.bitcast(negative, ir.IntType(words.type.count)), _WORD)


@intrinsic
def _draw_words(_: Any, cells: Any, first: Any, count: Any) -> Any:
    """For a group of lanes. It is written on explicit vectors, as kernels are."""

    def generate(context: Any, code: ir.IRBuilder, signature: Any, args: Any) -> None:
        cells, first, count = args

        def row(index: ir.Value) -> ir.Value:
            place = code.gep(cells, [code.add(first, code.mul(index, _WORD(LANES)))])
            return code.bitcast(place, _WORDS.as_pointer())

        def rotated(word: ir.Value, places: int) -> ir.Value:
            return code.or_(code.shl(word, _each(places)), code.lshr(word, _each(64 - places)))

        homes = [row(_WORD(index)) for index in range(STATE_ROWS)]
        state = [cgutils.alloca_once_value(code, code.load(home, align=8)) for home in homes]
        with cgutils.for_range(code, count) as loop:
            a, b = map(code.load, state)
            word, both = code.add(rotated(code.add(a, b), 17), a), code.xor(a, b)
            code.store(word, row(code.add(loop.index, _WORD(STATE_ROWS))), align=8)
            a = code.xor(code.xor(rotated(a, 49), both), code.shl(both, _each(21)))
            code.store(a, state[0])
            code.store(rotated(both, 28), state[1])
        for home, part in zip(homes, state, strict=True):
            code.store(code.load(part), home, align=8)

    return numba.void(cells, numba.int64, numba.int64), generate


@intrinsic
def _make_normals(_: Any, cells: Any, first: Any, table: Any) -> Any:
    """Turns a group of words into normals. Returns a bit for each lane whose word picked no
    rectangle, and which then holds 52 random bits."""

    def generate(context: Any, code: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        cells, first, table = args
        start, scales = code.gep(cells, [first]), ir.Constant(_FLOATS, None)
        # One by one beats a gather. The loads are atomic, so that LLVM leaves them as they are.
        for lane in map(_WORD, range(GROUP)):
            word = code.load_atomic(code.gep(start, [lane]), "monotonic", 8)
            scale = code.load(code.gep(table, [code.and_(word, _WORD(PICKS - 1))]))
            scales = code.insert_element(scales, scale, lane)
        group = code.bitcast(start, _WORDS.as_pointer())
        fractions = code.lshr(code.load(group, align=8), _each(12))
        one_to_two = code.bitcast(code.or_(fractions, _each(ONE_BITS)), _FLOATS)
        normals = code.fmul(code.fsub(one_to_two, _each(1.5)), scales)
        code.store(code.bitcast(normals, _WORDS), group, align=8)

        # Few groups miss, and to learn that is cheaper than to gather the bits.
        signs, missed = code.bitcast(scales, _WORDS), cgutils.alloca_once(code, _WORD)
        some = _sign_bits(code, _folded(code, _folded(code, signs)))
        code.store(_WORD(0), missed)
        with code.if_then(code.icmp_unsigned("!=", some, _WORD(0)), likely=False):
            code.store(_sign_bits(code, signs), missed)
        return code.load(missed)

    return numba.uint64(cells, numba.int64, table), generate

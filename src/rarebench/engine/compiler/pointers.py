"""What Numba lacks for loops that move memory."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic


@intrinsic
def cells_of(_: Any, array: Any) -> Any:
    """A contiguous array as a bare pointer, whose indices need neither strides nor checks."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return numba.types.CPointer(array.dtype)(array), generate


@intrinsic
def further(_: Any, cells: Any, count: Any) -> Any:
    """The pointer to a later cell."""
    return cells(cells, numba.int64), lambda _, builder, __, args: builder.gep(args[0], args[1:])


@intrinsic
def as_words(_: Any, cells: Any) -> Any:
    """The same cells, to be read and written as their bits."""
    word = ir.IntType(64).as_pointer()
    kind = numba.types.CPointer(numba.uint64)
    return kind(cells), lambda _, builder, __, args: builder.bitcast(args[0], word)


@intrinsic
def copy_four(_: Any, source: Any, start: Any, target: Any, to: Any) -> Any:
    """Four cells in one instruction."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        four = ir.VectorType(context.get_data_type(source.dtype), 4)
        here, there = (
            builder.bitcast(builder.gep(cells, [index]), four.as_pointer())
            for cells, index in (args[:2], args[2:])
        )
        builder.store(builder.load(here, align=8), there, align=8)

    return numba.void(source, numba.int64, target, numba.int64), generate


@intrinsic
def prefetch(_: Any, cells: Any, index: Any) -> Any:
    """Asks for a cell to be brought into the cache. It may lie beyond the array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, word = builder.gep(args[0], [args[1]]), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, word(0), word(3), word(1)])  # read, all levels, data

    return numba.void(cells, numba.int64), generate

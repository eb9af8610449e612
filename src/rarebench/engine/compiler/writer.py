"""Writes a graph of expressions as the LLVM text of a kernel, on explicit vectors.

A kernel works on a group of several hardware vectors at once, so that some compute while others
wait. A line with PART in it is written once for each of them.
"""

import itertools
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from rarebench.engine.compiler import elementary
from rarebench.engine.compiler.expression import BITS, BOOL, FLOAT, Expr, cast, in_order, nodes_of
from rarebench.engine.compiler.loops import Loop
from rarebench.engine.compiler.native import FEATURES
from rarebench.engine.compiler.products import products_in

LANES = 64
HAS_MASKS = "+avx512f" in FEATURES  # elsewhere, a truth value is a word of all ones or all zeros
VECTOR = 8 if HAS_MASKS else 4 if platform.machine().lower() in ("x86_64", "amd64") else 2
MOST_PARTS = 4
BAND = 5  # rows of a matrix at a time, whose sums fit in the registers
WIDTH = MOST_PARTS * VECTOR  # the floats in a row of scratch memory
LIVE = Expr("live", BOOL)
PART = "#"


def _vector(kind: str) -> str:
    return f"<{VECTOR} x {BITS if kind == BOOL and not HAS_MASKS else kind}>"


def _flags() -> str:
    return f"<{VECTOR} x i1>"


_KERNEL = """
define i64 @kernel(ptr %block, ptr %parameters, i64 %live) #0 {{
entry:
  {scratch}
  br label %group
group:
  %first = phi i64 [0, %entry], [%next, %finish]
  %earlier = phi i64 [0, %entry], [%result, %finish]
  %later = lshr i64 %live, %first
  %lanes = getelementptr double, ptr %block, i64 %first
  {body}
  br label %finish
finish:
  %placed = shl {live}, %first
  %result = or i64 %earlier, %placed
  %next = add i64 %first, {size}
  %rest = lshr i64 %later, {size}
  %more = icmp ne i64 %rest, 0
  br i1 %more, label %group, label %exit
exit:
  ret i64 %result
}}
attributes #0 = {{
  nounwind alignstack=64 "min-legal-vector-width"="512" "prefer-vector-width"="512"
}}
@constants = global [{count} x i64] [{constants}]
{declarations}
"""


def _parts(nodes: Sequence[Expr]) -> int:
    """More parts hide the waits of a long chain, such as a polynomial. But they crowd the
    registers and take long to compile, and a large graph has enough independent work anyway."""
    calls = sum(node.op == "call" for node in nodes)
    size = len(nodes) + 30 * calls
    if size < (400 if calls or VECTOR != 4 else 70):  # AVX2 has half the registers of the others
        return MOST_PARTS
    return 2 if size < 2500 else 1


class Writer:
    """Writes a graph as LLVM text. Values are kept as "type name", ready to be operands."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.constants: list[int] = []
        self.scratch: list[str] = []
        self.declarations: set[str] = set()
        self.values: dict[int, str] = {}
        self.results: dict[int, list[str]] = {}  # of each loop
        self.expansions: dict[int, Expr] = {}  # what is written in place of a node
        self.names = (f"v{i}" for i in itertools.count())
        self.block, self.turn_rows = "group", "ptr %lanes"

    def kernel(self, stores: Mapping[int, Expr], live: Expr) -> str:
        roots = [*stores.values(), live]
        self.expansions = products_in(roots)
        self.parts = range(_parts(self.nodes(roots)))
        # The lanes whose results will be used.
        self.wanted = self.values[id(LIVE)] = self.unpacked("i64 %later")
        values = [self.value(node) for node in stores.values()]
        still_live = self.packed(self.value(live))
        for row, value in zip(stores, values, strict=True):
            self.store(value, "ptr %lanes", row * LANES)
        return _KERNEL.format(
            size=len(self.parts) * VECTOR,
            scratch="\n  ".join(self.scratch),
            body="\n  ".join(self.lines),
            live=still_live,
            count=len(self.constants),
            constants=", ".join(f"i64 {bits}" for bits in self.constants),
            declarations="\n".join(sorted(self.declarations)),
        )

    def nodes(self, roots: Sequence[Expr]) -> list[Expr]:
        """Those that will be written, with a call as one."""

        def arguments(node: Expr) -> Sequence[Expr]:
            return (self.expansions[id(node)],) if id(node) in self.expansions else node.args

        return nodes_of(roots, arguments)

    def value(self, root: Expr) -> str:
        for node in in_order(root, self.values, self.needs):
            self.values[id(node)] = self.write(
                node, *(self.values[id(a)] for a in self.needs(node))
            )
        return self.values[id(root)]

    def needs(self, node: Expr) -> Sequence[Expr]:
        if node.op == "call" and id(node) not in self.expansions:
            self.expansions[id(node)] = elementary.expand(node.detail, *node.args)
        if id(node) in self.expansions:
            return (self.expansions[id(node)],)
        match node.op:
            case "rarely":
                return node.args[:2]
            case "loop":
                return node.args[0], *Loop.of(node).starts
        return node.args

    def write(self, node: Expr, *args: str) -> str:
        if id(node) in self.expansions:
            return args[0]
        kind = _vector(node.kind)
        match node.op:
            case "constant":
                return self.constant(node)
            case "load":
                return self.load(kind, "ptr %lanes", node.detail * LANES)
            case "in_turn":
                return self.load(kind, self.turn_rows, node.detail * LANES)
            case "parameter":
                return self.broadcast(FLOAT, "ptr %parameters", node.detail)
            case "product":
                return self.product(node.detail, args)
            case "select" if not HAS_MASKS and node.args[2] is cast(0):  # cheaper than a blend
                bits = self.assign(_vector(BITS), f"bitcast {args[1]} to {_vector(BITS)}")
                bits = self.assign(_vector(BITS), f"and {bits}, {_name(args[0])}")
                return self.assign(kind, f"bitcast {bits} to {kind}")
            case "select":
                return self.select(*args)
            case "fneg":
                return self.assign(kind, f"fneg {args[0]}")
            case "compare":
                return self.truth(f"fcmp {node.detail} {args[0]}, {_name(args[1])}")
            case "negative":
                return self.truth(f"icmp slt {args[0]}, zeroinitializer")
            case "bitcast":
                return self.assign(kind, f"bitcast {args[0]} to {kind}")
            case "intrinsic":
                return self.invoke(kind, f"llvm.{node.detail}.v{VECTOR}f64", *args)
            case "lookup":
                return self.lookup(node.detail, args[0])
            case "library":
                return self.library(node.detail, args)
            case "foreign":
                return self.foreign(node.detail, args)
            case "output":
                return self.load(kind, args[0], node.detail * WIDTH)
            case "rarely":
                return self.rarely(node.args[2], *args)
            case "loop":
                return self.loop(node, *args)
            case "result":
                return self.results[id(node.args[0])][node.detail]
            case _:
                return self.assign(kind, f"{node.op} {args[0]}, {_name(args[1])}")

    def each_part(self, text: str) -> list[str]:
        return [text.replace(PART, str(p)) for p in self.parts] if PART in text else [text]

    def assign(self, kind: str, instruction: str) -> str:
        name = f"%{next(self.names)}.{PART}" if PART in instruction else f"%{next(self.names)}"
        self.lines += self.each_part(f"{name} = {instruction}")
        return f"{kind} {name}"

    def invoke(self, kind: str, function: str, *args: str) -> str:
        kinds = ", ".join(map(_kind, args))
        self.declarations.add(f"declare {kind} @{function}({kinds})")
        return self.assign(kind, f"call {kind} @{function}({', '.join(args)})")

    def truth(self, comparison: str) -> str:
        flags, kind = self.assign(_flags(), comparison), _vector(BOOL)
        return flags if HAS_MASKS else self.assign(kind, f"sext {flags} to {kind}")

    def flags(self, truth: str) -> str:
        return truth if HAS_MASKS else self.assign(_flags(), f"icmp slt {truth}, zeroinitializer")

    def select(self, truth: str, if_true: str, if_false: str) -> str:
        return self.assign(_kind(if_true), f"select {self.flags(truth)}, {if_true}, {if_false}")

    def any(self, truth: str) -> str:
        union, *others = self.each_part(truth)
        for other in others:
            union = self.assign(_vector(BOOL), f"or {union}, {_name(other)}")
        return self.invoke(BOOL, f"llvm.vector.reduce.or.v{VECTOR}i1", self.flags(union))

    def packed(self, truth: str) -> str:
        """A word with a bit for each lane of the group."""
        word, bits = "i64 0", self.assign(f"i{VECTOR}", f"bitcast {self.flags(truth)} to i{VECTOR}")
        wide = self.assign(BITS, f"zext {bits} to i64")
        for part in self.parts:
            placed = self.assign(BITS, f"shl {wide.replace(PART, str(part))}, {part * VECTOR}")
            word = self.assign(BITS, f"or {word}, {_name(placed)}")
        return word

    def unpacked(self, word: str) -> str:
        name, words = next(self.names), self.everywhere(BITS, word)
        for part in self.parts:
            places = ", ".join(f"i64 {1 << part * VECTOR + lane}" for lane in range(VECTOR))
            self.lines.append(f"%{name}.{part} = and {words}, <{places}>")
        return self.truth(f"icmp ne {_vector(BITS)} %{name}.{PART}, zeroinitializer")

    def offset(self, pointer: str, floats: int | str) -> str:
        floats = f"i64 {floats}" if isinstance(floats, int) else floats
        return self.assign("ptr", f"getelementptr double, {pointer}, {floats}")

    def place(self, pointer: str, floats: int) -> str:
        return self.assign(
            "ptr", f"getelementptr [{VECTOR} x double], {pointer}, i64 {PART}, i64 {floats}"
        )

    def load(self, kind: str, pointer: str, floats: int) -> str:
        return self.assign(kind, f"load {kind}, {self.place(pointer, floats)}, align 8")

    def store(self, value: str, pointer: str, floats: int) -> None:
        self.lines += self.each_part(f"store {value}, {self.place(pointer, floats)}, align 8")

    def constant(self, node: Expr) -> str:
        bits = node.detail
        if node.kind == BOOL and not HAS_MASKS:
            return f"{_vector(BITS)} splat (i64 {-bits})"
        if bits < 64:  # a truth value, a shift or a zero, which instructions hold themselves
            literal = f"0x{bits:016x}" if node.kind == FLOAT else bits
            return f"{_vector(node.kind)} splat ({node.kind} {literal})"
        # Read from a table at each use. LLVM would copy literals to the stack at every call.
        self.constants.append(bits)
        return self.broadcast(node.kind, "ptr @constants", len(self.constants) - 1)

    def broadcast(self, scalar_kind: str, array: str, index: int) -> str:
        scalar = self.assign(scalar_kind, f"load {scalar_kind}, {self.offset(array, index)}")
        return self.everywhere(scalar_kind, scalar)

    def everywhere(self, scalar_kind: str, scalar: str) -> str:
        kind = _vector(scalar_kind)
        first = self.assign(kind, f"insertelement {kind} poison, {scalar}, i32 0")
        places = f"{_vector('i32')} zeroinitializer"
        return self.assign(kind, f"shufflevector {first}, {kind} poison, {places}")

    def label(self, name: str) -> None:
        self.lines.append(f"{name}:")
        self.block = name

    def rarely(self, if_true: Expr, condition: str, if_false: str) -> str:
        kind, origin, wanted, known = _vector(FLOAT), self.block, self.wanted, len(self.values)
        detour, join = next(self.names), next(self.names)
        self.wanted = self.assign(_vector(BOOL), f"and {condition}, {_name(self.wanted)}")
        unlikely = '!prof !{!"branch_weights", i32 1, i32 100}'
        self.lines.append(f"br {self.any(self.wanted)}, label %{detour}, label %{join}, {unlikely}")
        self.label(detour)
        chosen = self.select(condition, self.value(if_true), if_false)
        self.lines.append(f"br label %{join}")
        ways = f"[{_name(if_false)}, %{origin}], [{_name(chosen)}, %{self.block}]"
        self.wanted = wanted
        while len(self.values) > known:  # what the detour computed exists only there
            self.values.popitem()
        self.label(join)
        return self.assign(kind, f"phi {kind} {ways}")

    def loop(self, node: Expr, turns: str, *starts: str) -> str:
        loop = Loop.of(node)
        if loop.turns is cast(1):
            self.results[id(node)] = self.turn(loop, starts, self.turn_rows)
            return ""
        count = self.assign(FLOAT, f"extractelement {self.each_part(turns)[0]}, i32 0")

        def body(turn: str, values: Sequence[str]) -> list[str]:
            shift = self.assign(BITS, f"mul {turn}, {loop.stride * LANES}")
            return self.turn(loop, values, self.offset(self.turn_rows, shift))

        count = self.assign(BITS, f"fptosi {count} to i64")
        self.results[id(node)] = self.repeat(count, starts, body)
        return ""

    def repeat(
        self, count: str, starts: Sequence[str], body: Callable[[str, Sequence[str]], list[str]]
    ) -> list[str]:
        """A loop of at least one turn. `body` gives the next values from the turn and the last."""
        origin, (head, done, turn) = self.block, itertools.islice(self.names, 3)
        self.lines.append(f"br label %{head}")
        self.label(head)
        top = len(self.lines)

        inner = [f"{_kind(start)} %{next(self.names)}.{PART}" for start in starts]
        ends = body(f"i64 %{turn}", inner)
        taken = self.assign(BITS, f"add i64 %{turn}, 1")
        more = self.assign(BOOL, f"icmp slt {taken}, {_name(count)}")
        self.lines.append(f"br {more}, label %{head}, label %{done}")

        joins = zip([f"i64 %{turn}", *inner], ["i64 0", *starts], [taken, *ends], strict=True)
        self.lines[top:top] = itertools.chain.from_iterable(
            self.each_part(
                f"{_name(v)} = phi {_kind(v)} [{_name(a)}, %{origin}], [{_name(b)}, %{self.block}]"
            )
            for v, a, b in joins
        )
        self.label(done)
        return ends

    def turn(self, loop: Loop, values: Sequence[str], rows: str) -> list[str]:
        """Writes a loop's body, which sees nothing that was computed outside it."""
        outside = self.values, self.wanted, self.turn_rows
        self.values, self.turn_rows = dict(zip(map(id, loop.variables), values, strict=True)), rows
        self.wanted = self.values.get(id(LIVE), self.wanted)
        ends = [self.value(end) for end in loop.ends]
        self.values, self.wanted, self.turn_rows = outside
        return ends

    def product(self, matrix: bytes, vector: tuple[str, ...]) -> str:
        """Returns the room that holds the matrix times the vector. A band of rows is summed at
        once, so that each entry of the vector is read once for all of them."""
        kind, size = _vector(FLOAT), len(vector)
        entries = np.frombuffer(matrix, np.uint64).reshape(-1, size)
        bands = np.pad(entries, [(0, -len(entries) % BAND), (0, 0)]).reshape(-1, BAND, size)
        table = self.offset("ptr @constants", len(self.constants))
        self.constants += bands.swapaxes(1, 2).ravel().tolist()
        inputs, outputs = self.spill(vector, size), self.spill((), len(bands) * BAND)

        def rows_from(room: str, turn: str, floats: int) -> str:
            return self.offset(room, self.assign(BITS, f"mul {turn}, {floats}"))

        def sum_band(band: str, _: Sequence[str]) -> list[str]:
            def add_column(column: str, sums: Sequence[str]) -> list[str]:
                entry = self.load(kind, rows_from(inputs, column, WIDTH), 0)
                factors = rows_from(rows_from(table, band, size * BAND), column, BAND)
                fused = f"llvm.fmuladd.v{VECTOR}f64"
                return [
                    self.invoke(kind, fused, self.broadcast(FLOAT, factors, row), entry, total)
                    for row, total in enumerate(sums)
                ]

            sums = self.repeat(f"i64 {size}", [f"{kind} zeroinitializer"] * BAND, add_column)
            for row, total in enumerate(sums):
                self.store(total, rows_from(outputs, band, BAND * WIDTH), row * WIDTH)
            return []

        self.repeat(f"i64 {len(bands)}", [], sum_band)
        return outputs

    def lookup(self, table: bytes, index: str) -> str:
        floats, pointers = _vector(FLOAT), _vector("ptr")
        whole = self.assign(_vector("i32"), f"fptosi {index} to {_vector('i32')}")
        base = f"ptr inttoptr (i64 {np.frombuffer(table).ctypes.data} to ptr)"
        places = self.assign(pointers, f"getelementptr double, {base}, {whole}")
        gather = f"llvm.masked.gather.v{VECTOR}f64.v{VECTOR}p0"
        return self.invoke(
            floats, gather, places, "i32 8", self.flags(self.wanted), f"{floats} zeroinitializer"
        )

    def spill(self, args: tuple[str, ...], rows: int) -> str:
        """Room for `rows` rows on the stack, which starts with the `args`."""
        name = next(self.names)
        self.scratch.append(f"%{name} = alloca double, i32 {rows * WIDTH}, align 64")
        for row, arg in enumerate(args):
            self.store(arg, f"ptr %{name}", row * WIDTH)
        return f"ptr %{name}"

    @contextmanager
    def each_lane(self, room: str) -> Iterator[str]:
        """A scalar loop over the wanted lanes, which yields each one's place in `room`."""
        bits, origin = self.packed(self.wanted), self.block
        test, body, end, left, fewer = itertools.islice(self.names, 5)
        self.lines.append(f"br label %{test}")
        self.label(test)
        self.lines.append(f"%{left} = phi i64 [{_name(bits)}, %{origin}], [%{fewer}, %{body}]")
        empty = self.assign(BOOL, f"icmp eq i64 %{left}, 0")
        self.lines.append(f"br {empty}, label %{end}, label %{body}")
        self.label(body)
        yield self.offset(room, self.invoke(BITS, "llvm.cttz.i64", f"i64 %{left}", "i1 1"))
        below = self.assign(BITS, f"sub i64 %{left}, 1")
        self.lines += [f"%{fewer} = and {below}, %{left}", f"br label %{test}"]
        self.label(end)

    def library(self, name: str, args: tuple[str, ...]) -> str:
        room = self.spill(args, len(args))
        with self.each_lane(room) as lane:
            places = [self.offset(lane, row * WIDTH) for row in range(len(args))]
            scalars = [self.assign(FLOAT, f"load double, {place}") for place in places]
            self.lines.append(f"store {self.invoke(FLOAT, name, *scalars)}, {lane}")
        return self.load(_vector(FLOAT), room, 0)

    def foreign(self, function: Any, args: tuple[str, ...]) -> str:
        """Calls a compiled scalar function, which overwrites its inputs with its outputs."""
        room = self.spill(args, max(len(args), function.outputs))
        with self.each_lane(room) as lane:
            self.lines.append(f"call void inttoptr (i64 {function.address} to ptr)({lane})")
        return room


def _kind(operand: str) -> str:
    return operand[: operand.index(">") + 1] if operand[0] == "<" else operand.partition(" ")[0]


def _name(operand: str) -> str:
    return operand[len(_kind(operand)) + 1 :]

"""Writes a graph of expressions as the LLVM text of a kernel, on explicit vectors."""

import itertools
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from rarebench.engine.compiler import elementary
from rarebench.engine.compiler.expression import BOOL, FLOAT, Expr, in_order
from rarebench.engine.compiler.native import FEATURES

LANES = 64
# Two hardware vectors at a time, so that one computes while the other waits.
WIDTH = 16 if "+avx512f" in FEATURES else 8
LIVE = Expr("live", BOOL)


def _vector(kind: str) -> str:
    return f"<{WIDTH} x {kind}>"


_KERNEL = """
define i64 @kernel(ptr %block, ptr %parameters, i64 %live) #0 {{
entry:
  {scratch}
  br label %vector
vector:
  %first = phi i64 [0, %entry], [%next, %finish]
  %earlier = phi i64 [0, %entry], [%result, %finish]
  %later = lshr i64 %live, %first
  %own = trunc i64 %later to i{width}
  %working = bitcast i{width} %own to <{width} x i1>
  {body}
  br label %finish
finish:
  %packed = bitcast {live} to i{width}
  %wide = zext i{width} %packed to i64
  %placed = shl i64 %wide, %first
  %result = or i64 %earlier, %placed
  %next = add i64 %first, {width}
  %rest = lshr i64 %later, {width}
  %more = icmp ne i64 %rest, 0
  br i1 %more, label %vector, label %exit
exit:
  ret i64 %result
}}
attributes #0 = {{ nounwind "min-legal-vector-width"="512" "prefer-vector-width"="512" }}
@constants = global [{count} x i64] [{constants}]
{declarations}
"""


class Writer:
    """Writes a graph as LLVM text. Values are kept as "type name", ready to be operands."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.constants: list[int] = []
        self.scratch: list[str] = []
        self.declarations: set[str] = set()
        self.values: dict[int, str] = {id(LIVE): f"{_vector(BOOL)} %working"}
        self.expansions: dict[int, Expr] = {}
        self.names = (f"v{i}" for i in itertools.count())
        self.block = "vector"
        self.wanted = self.values[id(LIVE)]  # the lanes whose results will be used

    def kernel(self, stores: Mapping[int, Expr], live: Expr) -> str:
        values = [self.value(node) for node in stores.values()]
        still_live = self.value(live)
        for row, value in zip(stores, values, strict=True):
            self.lines.append(f"store {value}, {self.address(row)}, align 8")
        return _KERNEL.format(
            width=WIDTH,
            scratch="\n  ".join(self.scratch),
            body="\n  ".join(self.lines),
            live=still_live,
            count=len(self.constants),
            constants=", ".join(f"i64 {bits}" for bits in self.constants),
            declarations="\n".join(sorted(self.declarations)),
        )

    def value(self, root: Expr) -> str:
        for node in in_order(root, self.values, self.needs):
            self.values[id(node)] = self.write(
                node, *(self.values[id(a)] for a in self.needs(node))
            )
        return self.values[id(root)]

    def needs(self, node: Expr) -> tuple[Expr, ...]:
        if node.op == "call":
            if id(node) not in self.expansions:
                self.expansions[id(node)] = elementary.expand(node.detail, *node.args)
            return (self.expansions[id(node)],)
        return node.args[:2] if node.op == "rarely" else node.args

    def write(self, node: Expr, *args: str) -> str:
        kind = _vector(node.kind)
        match node.op:
            case "constant":
                return self.constant(node)
            case "load":
                return self.assign(kind, f"load {kind}, {self.address(node.detail)}, align 8")
            case "parameter":
                return self.broadcast(FLOAT, "ptr %parameters", node.detail)
            case "call":
                return args[0]
            case "select" | "fneg":
                return self.assign(kind, f"{node.op} {', '.join(args)}")
            case "compare":
                return self.assign(kind, f"fcmp {node.detail} {args[0]}, {_name(args[1])}")
            case "negative":
                return self.assign(kind, f"icmp slt {args[0]}, zeroinitializer")
            case "bitcast":
                return self.assign(kind, f"bitcast {args[0]} to {kind}")
            case "intrinsic":
                return self.invoke(kind, f"llvm.{node.detail}.v{WIDTH}f64", *args)
            case "lookup":
                return self.lookup(node.detail, args[0])
            case "library":
                return self.library(node.detail, args)
            case "foreign":
                return self.foreign(node.detail, args)
            case "output":
                return self.read(args[0], node.detail)
            case "rarely":
                return self.rarely(node.args[2], *args)
            case _:
                return self.assign(kind, f"{node.op} {args[0]}, {_name(args[1])}")

    def assign(self, kind: str, instruction: str) -> str:
        name = next(self.names)
        self.lines.append(f"%{name} = {instruction}")
        return f"{kind} %{name}"

    def invoke(self, kind: str, function: str, *args: str) -> str:
        kinds = ", ".join(arg.removesuffix(_name(arg)) for arg in args)
        self.declarations.add(f"declare {kind} @{function}({kinds})")
        return self.assign(kind, f"call {kind} @{function}({', '.join(args)})")

    def offset(self, pointer: str, floats: int | str) -> str:
        floats = f"i64 {floats}" if isinstance(floats, int) else floats
        return self.assign("ptr", f"getelementptr double, {pointer}, {floats}")

    def address(self, row: int) -> str:
        return self.offset(self.offset("ptr %block", "i64 %first"), row * LANES)

    def constant(self, node: Expr) -> str:
        bits = node.detail
        if bits < 64:  # a truth value, a shift or a zero, which instructions hold themselves
            literal = f"0x{bits:016x}" if node.kind == FLOAT else bits
            return f"{_vector(node.kind)} splat ({node.kind} {literal})"
        # Read from a table at each use. LLVM would copy literals to the stack at every call.
        self.constants.append(bits)
        return self.broadcast(node.kind, "ptr @constants", len(self.constants) - 1)

    def broadcast(self, scalar_kind: str, array: str, index: int) -> str:
        kind = _vector(scalar_kind)
        scalar = self.assign(scalar_kind, f"load {scalar_kind}, {self.offset(array, index)}")
        first = self.assign(kind, f"insertelement {kind} poison, {scalar}, i32 0")
        everywhere = f"{_vector('i32')} zeroinitializer"
        return self.assign(kind, f"shufflevector {first}, {kind} poison, {everywhere}")

    def label(self, name: str) -> None:
        self.lines.append(f"{name}:")
        self.block = name

    def rarely(self, if_true: Expr, condition: str, if_false: str) -> str:
        kind, origin, wanted, known = _vector(FLOAT), self.block, self.wanted, len(self.values)
        detour, join = next(self.names), next(self.names)
        self.wanted = self.assign(_vector(BOOL), f"and {condition}, {_name(self.wanted)}")
        needed = self.invoke(BOOL, f"llvm.vector.reduce.or.v{WIDTH}i1", self.wanted)
        unlikely = '!prof !{!"branch_weights", i32 1, i32 100}'
        self.lines.append(f"br {needed}, label %{detour}, label %{join}, {unlikely}")
        self.label(detour)
        chosen = self.assign(kind, f"select {condition}, {self.value(if_true)}, {if_false}")
        self.lines.append(f"br label %{join}")
        ways = f"[{_name(if_false)}, %{origin}], [{_name(chosen)}, %{self.block}]"
        self.wanted = wanted
        while len(self.values) > known:  # what the detour computed exists only there
            self.values.popitem()
        self.label(join)
        return self.assign(kind, f"phi {kind} {ways}")

    def lookup(self, table: bytes, index: str) -> str:
        floats, pointers = _vector(FLOAT), _vector("ptr")
        whole = self.assign(_vector("i32"), f"fptosi {index} to {_vector('i32')}")
        base = f"ptr inttoptr (i64 {np.frombuffer(table).ctypes.data} to ptr)"
        places = self.assign(pointers, f"getelementptr double, {base}, {whole}")
        gather = f"llvm.masked.gather.v{WIDTH}f64.v{WIDTH}p0"
        return self.invoke(
            floats, gather, places, "i32 8", self.wanted, f"{floats} zeroinitializer"
        )

    def spill(self, args: tuple[str, ...], rows: int) -> str:
        """Room for `rows` vectors on the stack, which starts with the `args`."""
        name = next(self.names)
        self.scratch.append(f"%{name} = alloca double, i32 {rows * WIDTH}, align 64")
        for row, arg in enumerate(args):
            self.lines.append(f"store {arg}, {self.offset(f'ptr %{name}', row * WIDTH)}, align 8")
        return f"ptr %{name}"

    def read(self, room: str, row: int) -> str:
        kind = _vector(FLOAT)
        return self.assign(kind, f"load {kind}, {self.offset(room, row * WIDTH)}, align 8")

    @contextmanager
    def each_lane(self, room: str) -> Iterator[str]:
        """A scalar loop over the wanted lanes, which yields each one's place in `room`."""
        mask, origin = f"i{WIDTH}", self.block
        test, body, end, left, fewer = itertools.islice(self.names, 5)
        bits = self.assign(mask, f"bitcast {self.wanted} to {mask}")
        self.lines.append(f"br label %{test}")
        self.label(test)
        self.lines.append(f"%{left} = phi {mask} [{_name(bits)}, %{origin}], [%{fewer}, %{body}]")
        empty = self.assign(BOOL, f"icmp eq {mask} %{left}, 0")
        self.lines.append(f"br {empty}, label %{end}, label %{body}")
        self.label(body)
        yield self.offset(room, self.invoke(mask, f"llvm.cttz.{mask}", f"{mask} %{left}", "i1 1"))
        below = self.assign(mask, f"sub {mask} %{left}, 1")
        self.lines += [f"%{fewer} = and {below}, %{left}", f"br label %{test}"]
        self.label(end)

    def library(self, name: str, args: tuple[str, ...]) -> str:
        room = self.spill(args, len(args))
        with self.each_lane(room) as lane:
            places = [self.offset(lane, row * WIDTH) for row in range(len(args))]
            scalars = [self.assign(FLOAT, f"load double, {place}") for place in places]
            self.lines.append(f"store {self.invoke(FLOAT, name, *scalars)}, {lane}")
        return self.read(room, 0)

    def foreign(self, function: Any, args: tuple[str, ...]) -> str:
        """Calls a compiled scalar function, which overwrites its inputs with its outputs."""
        room = self.spill(args, max(len(args), function.outputs))
        with self.each_lane(room) as lane:
            self.lines.append(f"call void inttoptr (i64 {function.address} to ptr)({lane})")
        return room


def _name(operand: str) -> str:
    return re.sub(r"^(<[^>]*>|\S+) ", "", operand)

"""Compiles expressions into a function that updates a block of lanes with vector instructions.

The function is `live = kernel(a, b, c, live)`. Its buffers a, b and c hold rows of LANES floats,
or parameters that all lanes share. `live` has a bit for each lane that is at work.
"""

import functools
import itertools
import re
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from rarebench.engine.compiler import elementary
from rarebench.engine.compiler.expression import BOOL, FLOAT, Expr, in_order
from rarebench.engine.compiler.native import CPU, FEATURES

LANES = 64
# Two hardware vectors at a time, so that one computes while the other waits.
WIDTH = 16 if "+avx512f" in FEATURES else 8
LIVE = Expr("live", BOOL)
Row = tuple[str, int]


def load(buffer: str, row: int, kind: str = FLOAT) -> Expr:
    return Expr("load", kind, detail=(buffer, row))


def parameter(buffer: str, index: int) -> Expr:
    return Expr("parameter", FLOAT, detail=(buffer, index))


@dataclass(frozen=True)
class Kernel:
    address: int
    source: str
    _owners: Any  # the machine code, and the expressions whose tables and functions it points to

    def assembly(self) -> str:
        machine = _target_machine()
        return machine.emit_assembly(_parsed(self.source, machine))


def compile_kernel(stores: Mapping[Row, Expr], live: Expr = LIVE) -> Kernel:
    """The kernel that writes `stores`, after all its loads, and returns `live`."""
    return _compile(tuple((row, _Same(value)) for row, value in stores.items()), _Same(live))


class _Same:
    """A cache key. The graph holds every constant and helper, so no stale code can be found."""

    def __init__(self, node: Expr) -> None:
        self.node = node

    def __hash__(self) -> int:
        return id(self.node)

    def __eq__(self, other: Any) -> bool:
        return self.node is other.node


@functools.lru_cache(maxsize=128)
def _compile(stores: tuple[tuple[Row, _Same], ...], live: _Same) -> Kernel:
    source = _Writer().kernel({row: value.node for row, value in stores}, live.node)
    machine = _target_machine()
    engine = llvm.create_mcjit_compiler(_parsed(source, machine), machine)
    engine.finalize_object()
    return Kernel(engine.get_function_address("kernel"), source, (engine, stores, live))


def _target_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(CPU, FEATURES, opt=3, jit=True)


def _parsed(source: str, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    return module


def _vector(kind: str) -> str:
    return f"<{WIDTH} x {kind}>"


_KERNEL = """
define i64 @kernel(ptr noalias %a, ptr noalias %b, ptr noalias %c, i64 %live) #0 {{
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
{declarations}
"""


class _Writer:
    """Writes a graph as LLVM text. Values are kept as "type name", ready to be operands."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.scratch: list[str] = []
        self.declarations: set[str] = set()
        self.values: dict[int, str] = {id(LIVE): f"{_vector(BOOL)} %working"}
        self.expansions: dict[int, Expr] = {}
        self.names = (f"v{i}" for i in itertools.count())
        self.block = "vector"
        self.wanted = self.values[id(LIVE)]  # the lanes whose results will be used

    def kernel(self, stores: Mapping[Row, Expr], live: Expr) -> str:
        values = [self.value(node) for node in stores.values()]
        still_live = self.value(live)
        for row, value in zip(stores, values, strict=True):
            self.lines.append(f"store {value}, {self.address(*row)}, align 8")
        return _KERNEL.format(
            width=WIDTH,
            scratch="\n  ".join(self.scratch),
            body="\n  ".join(self.lines),
            live=still_live,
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
                return f"{kind} splat ({node.kind} {_literal(node)})"
            case "load":
                return self.assign(kind, f"load {kind}, {self.address(*node.detail)}, align 8")
            case "parameter":
                return self.broadcast(*node.detail)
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

    def address(self, buffer: str, row: int) -> str:
        return self.offset(self.offset(f"ptr %{buffer}", "i64 %first"), row * LANES)

    def broadcast(self, buffer: str, index: int) -> str:
        kind = _vector(FLOAT)
        scalar = self.assign(FLOAT, f"load double, {self.offset(f'ptr %{buffer}', index)}")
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


def _literal(constant: Expr) -> str:
    if constant.kind != FLOAT:
        return str(constant.detail)
    return "0x" + struct.pack(">d", float.fromhex(constant.detail)).hex()

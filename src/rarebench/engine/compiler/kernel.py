"""Compiles expressions into a function that updates a block of lanes with vector instructions.

The function is `live = kernel(block, parameters, live)`. The block holds rows of LANES floats, all
lanes share the parameters, and `live` has a bit for each lane that is at work.
"""

import functools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from rarebench.engine import stopwatch
from rarebench.engine.compiler import cache
from rarebench.engine.compiler.expression import FLOAT, Expr, nodes_of
from rarebench.engine.compiler.native import CPU, FEATURES, TARGET
from rarebench.engine.compiler.writer import LIVE, Writer

_ADDRESS = re.compile(r"inttoptr \(i64 (\d+) to ptr\)")
_RECIPE = Path(__file__).read_bytes()  # it holds the settings of LLVM


def load(row: int, kind: str = FLOAT) -> Expr:
    return Expr("load", kind, detail=row)


def parameter(index: int) -> Expr:
    return Expr("parameter", FLOAT, detail=index)


@dataclass(frozen=True)
class Kernel:
    address: int
    source: str
    _stored: list[Expr]
    _owners: Any  # the machine code, and the expressions whose tables and functions it points to

    @functools.cached_property
    def loads(self) -> np.ndarray:
        """The rows that the stores depend on."""
        rows = {node.detail for node in nodes_of(self._stored) if node.op == "load"}
        return np.array(sorted(rows), np.int64)

    def assembly(self) -> str:
        machine = _target_machine()
        return machine.emit_assembly(_parsed(self.source, machine))


def compile_kernel(stores: Mapping[int, Expr], live: Expr = LIVE) -> Kernel:
    """The kernel that writes `stores` to their rows, after all its loads, and returns `live`."""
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
def _compile(stores: tuple[tuple[int, _Same], ...], live: _Same) -> Kernel:
    with stopwatch.paused():
        written = Writer().kernel({row: value.node for row, value in stores}, live.node)
        source, addresses = _with_symbols(written)
        engine = _linked(_machine_code(source), addresses)
    stored = [value.node for _, value in stores]
    return Kernel(engine.get_function_address("kernel"), source, stored, (engine, live))


def _with_symbols(source: str) -> tuple[str, dict[str, int]]:
    """Names the addresses of tables and functions, which hold for this process alone."""
    names: dict[str, str] = {}
    source = _ADDRESS.sub(lambda m: "@" + names.setdefault(m[1], f"address{len(names)}"), source)
    return source + _declared(names.values()), {name: int(at) for at, name in names.items()}


def _declared(names: Iterable[str]) -> str:
    return "".join(f"@{name} = external global i8\n" for name in names)


def _machine_code(source: str) -> bytes:
    """The source holds every constant and helper of the model, so no stale code can be found."""
    key = cache.key_of(source, _RECIPE, TARGET)
    if (code := cache.fetch(key)) is None:
        machine = _target_machine()
        code = machine.emit_object(_parsed(source, machine))
        cache.keep(key, code)
    return code


def _linked(code: bytes, addresses: dict[str, int]) -> llvm.ExecutionEngine:
    machine = _target_machine()
    symbols = _parsed(_declared(addresses), machine)
    engine = llvm.create_mcjit_compiler(symbols, machine)
    for name, address in addresses.items():
        engine.add_global_mapping(symbols.get_global_variable(name), address)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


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

"""Copies of users' functions that see other values in place of their globals and closures."""

import dis
import functools
import itertools
import random
import sys
from collections.abc import Callable
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = sys.stdlib_module_names | {"numba", "numpy", "pandas", "scipy", "xarray"}
_GENERATORS = random.Random | np.random.Generator | np.random.RandomState


class Impure(BaseException):
    """The function's result depends on more than its arguments."""


def is_users(definition: Any) -> bool:
    """Whether a function or class is the user's own, as opposed to a library's."""
    module = getattr(definition, "__module__", None) or ""
    return module == "__main__" or module.partition(".")[0] not in _LIBRARIES


def refuse_randomness(value: Any) -> None:
    source = getattr(value, "__self__", value)
    is_module = isinstance(value, ModuleType) and value in (random, np.random)
    if is_module or isinstance(source, _GENERATORS):
        raise Impure("draws random numbers of its own")


@functools.lru_cache(maxsize=1024)
def instructions(code: CodeType) -> list[dis.Instruction]:
    """With those of the lambdas and comprehensions inside."""
    inner = (instructions(c) for c in code.co_consts if isinstance(c, CodeType))
    return [*dis.get_instructions(code), *itertools.chain.from_iterable(inner)]


def rebound(
    function: FunctionType, replace: Callable[[Any], Any], builtins: dict[str, Any]
) -> FunctionType:
    code, names = function.__code__, set()
    for step in instructions(code):
        if step.opname == "STORE_GLOBAL" or (
            step.opname == "STORE_DEREF" and step.argval in code.co_freevars
        ):
            raise Impure(f"changes the variable {step.argval!r} outside itself")
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
            names.add(step.argval)
    scope = {name: replace(function.__globals__[name]) for name in names}
    scope |= {"__builtins__": builtins, "__name__": function.__module__}
    closure = tuple(
        cell if name == "__class__" else CellType(replace(cell.cell_contents))  # `super` needs it
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True)
    )
    defaults = tuple(map(replace, function.__defaults__ or ()))
    copy = FunctionType(code, scope, function.__name__, defaults, closure)
    copy.__kwdefaults__ = {k: replace(v) for k, v in (function.__kwdefaults__ or {}).items()}
    return copy

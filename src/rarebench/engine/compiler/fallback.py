"""Numba compiles the functions that cannot be traced. The kernel calls them lane by lane."""

import builtins
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from types import FunctionType, SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from rarebench.engine.compiler.expression import FLOAT, Expr, cast
from rarebench.engine.compiler.scope import (
    Impure,
    instructions,
    is_users,
    rebound,
    refuse_randomness,
)
from rarebench.engine.compiler.writer import WIDTH


@dataclass(frozen=True, eq=False)
class Foreign:
    """A compiled function of one lane, whose inputs and outputs lie WIDTH floats apart."""

    compiled: Any
    outputs: int

    @property
    def address(self) -> int:
        return self.compiled.address

    def __call__(self, inputs: Sequence[Any]) -> list[Expr]:
        room = Expr("foreign", FLOAT, *map(cast, inputs), detail=self)
        return [Expr("output", FLOAT, room, detail=row) for row in range(self.outputs)]


def compile_foreign(
    function: Callable[..., Any], example: Sequence[Any], shape: tuple[int, ...]
) -> Foreign:
    """`example` shows the arguments: floats, ints and tuples of floats. An error gives NaNs."""
    rows = iter(range(0, 2**31, WIDTH))

    def argument(like: Any) -> str:
        if isinstance(like, tuple):
            return f"({''.join(argument(entry) + ', ' for entry in like)})"
        return f"{'int' if isinstance(like, int) else ''}(lane[{next(rows)}])"

    # Written out, since Numba needs constant indices into a tuple that mixes ints with floats.
    places = ["".join(f"[{i}]" for i in index) for index in np.ndindex(shape)]
    parts = [("", shape[0])] if shape else []
    parts += [(f"[{i}]", shape[1]) for i in range(shape[0])] if shape[1:] else []
    source = _ADAPTER.format(
        arguments=", ".join(map(argument, example)),
        inputs=next(rows),
        right_shape=" and ".join(f"len(y{part}) == {size}" for part, size in parts) or "True",
        stores="; ".join(f"lane[{row * WIDTH}] = y{place}" for row, place in enumerate(places)),
        end=len(places) * WIDTH,
        width=WIDTH,
    )
    scope = {"function": _for_numba(function), "nan": math.nan, "inf": math.inf}
    exec(source, scope)
    signature = numba.void(numba.types.CPointer(numba.float64))
    return Foreign(numba.cfunc(signature, error_model="numpy")(scope["adapter"]), len(places))


_ADAPTER = """
def adapter(lane):
    try:
        inputs = 0.0
        for place in range(0, {inputs}, {width}):
            inputs += lane[place]
        if abs(inputs) < inf:  # a loop might never end on a state that has blown up
            y = function({arguments})
            if {right_shape}:
                {stores}
                return
    except Exception:
        pass
    for place in range(0, {end}, {width}):
        lane[place] = nan
"""


@numba.njit
def _as_it_is(sequence: Any) -> Any:
    """Stands for `tuple`, since Numba's tuples cannot have a length that is found as it runs."""
    return sequence


def _record(value: Any) -> Any:
    """The numbers of a dict or an object, in a form that Numba can read by key and by attribute."""
    fields = value if isinstance(value, dict) else getattr(value, "__dict__", {})
    numbers = {k: v for k, v in fields.items() if isinstance(k, str) and isinstance(v, Real)}
    if not numbers:
        return value
    return np.array([tuple(numbers.values())], [(k, type(v)) for k, v in numbers.items()])[0]


def _for_numba(value: Any) -> Any:
    refuse_randomness(value)
    if is_jitted(value):
        value = value.py_func  # its compiled form may hold constants that have since changed
    if isinstance(value, FunctionType) and is_users(value):
        if any(step.argval == "random" for step in instructions(value.__code__)):
            raise Impure("draws random numbers of its own")
        copy = rebound(value, _for_numba, vars(builtins))
        copy.__globals__.setdefault("tuple", _as_it_is)
        return numba.njit(copy, error_model="numpy", boundscheck=True)
    if type(value) is dict or isinstance(value, SimpleNamespace) or is_users(type(value)):
        return _record(value)
    if type(value) in (list, tuple):
        try:
            table = np.array(value)
        except ValueError:
            table = np.array(None)
        mixed = len({type(entry) for entry in value}) > 1
        if table.dtype.kind in "biuf" and (type(value) is list or table.ndim > 1):
            return table
        return tuple(
            table.tolist() if mixed and table.dtype.kind == "f" else map(_for_numba, value)
        )
    return value

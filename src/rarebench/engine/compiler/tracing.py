"""Makes a user's function, and all that it refers to, callable on symbolic numbers.

The user's own objects are never changed: the function runs on read-only views of them.
"""

import dis
import functools
import sys
from collections import Counter
from contextlib import nullcontext
from enum import Enum
from types import FrameType, FunctionType, MethodType, ModuleType, SimpleNamespace, TracebackType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from rarebench.engine.compiler import standins, tables
from rarebench.engine.compiler.branches import FAULT, NEVER, catching, without_branches
from rarebench.engine.compiler.expression import current_path, is_scalar
from rarebench.engine.compiler.scope import instructions, is_users, rebound, refuse_randomness


def traceable(value: Any) -> Any:
    if is_scalar(value) or isinstance(value, Enum | _View):
        return value
    refuse_randomness(value)
    if stand_in := standins.stand_in_for(value):
        return stand_in
    if is_jitted(value):
        return traceable(value.py_func)
    if isinstance(value, FunctionType):
        return _helper(value) if is_users(value) else value
    if isinstance(value, MethodType) and is_users(value.__func__):
        return functools.partial(traceable(value.__func__), traceable(value.__self__))
    if isinstance(value, functools.partial):
        keywords = traceable(value.keywords)
        return functools.partial(traceable(value.func), *traceable(value.args), **keywords)
    if isinstance(value, np.ndarray):
        view = value.view(tables.Array)
        view.setflags(write=False)
        return view
    if type(value) in (tuple, list):
        return (tables.Tuple if type(value) is tuple else tables.ConstantList)(
            map(traceable, value)
        )
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(traceable, value))
    if type(value) is dict:
        return tables.ConstantDict({key: traceable(entry) for key, entry in value.items()})
    if isinstance(value, ModuleType | SimpleNamespace) or is_users(type(value)):
        return _View(value)
    return _View(value) if _holds_functions(value) else value


def _holds_functions(value: Any) -> bool:
    """Whether this is a user's class with functions that are called on the class itself."""
    if not isinstance(value, type) or not is_users(value) or issubclass(value, Enum | Exception):
        return False
    public = (entry for name, entry in vars(value).items() if not name.startswith("_"))
    return any(isinstance(entry, staticmethod | classmethod) for entry in public)


def _helper(function: FunctionType) -> Any:
    """Joins a helper's branches as it returns, so that k calls make k forks and not 2ᵏ paths."""
    copy = functools.cache(lambda: rebound(function, traceable, _BUILTINS))  # late: it may recurse

    steps = Counter(step.opname for step in instructions(function.__code__))
    has_handler = steps["PUSH_EXC_INFO"] > steps["WITH_EXCEPT_START"]  # `with` catches nothing

    def helper(*args: Any, **keywords: Any) -> Any:
        def run() -> Any:
            with catching() if has_handler else nullcontext():
                return copy()(*args, **keywords)

        path = current_path.get()
        if path.catches or not _is_constant((*args, *keywords.values())):
            return run()
        try:
            result, raises = without_branches(run)
        except Exception:
            return run()  # a branch raises, or cannot be joined: the caller must follow each one
        if raises is not NEVER:
            path.raise_if(raises, ValueError)
        return result

    return helper


def _is_constant(value: Any) -> bool:
    """Whether running a function twice on this argument is the same as running it once."""
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return is_scalar(value) or value is None or isinstance(value, str | tables.ConstantList | _View)


class _View:
    """A module or an object, whose attributes and methods are traceable."""

    def __init__(self, target: Any) -> None:
        object.__setattr__(self, "_View__target", target)

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(type(self.__target), name, None)
        if isinstance(attribute, property):
            return traceable(attribute.fget)(self)
        return traceable(getattr(self.__target, name))

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # for `isinstance` and `super`
        return type(self.__target)

    def __eq__(self, other: object) -> bool:
        return self.__target == (other.__target if type(other) is _View else other)

    def __hash__(self) -> int:
        return hash(self.__target)

    def __bool__(self) -> bool:
        return bool(self.__target)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        call = self.__target if isinstance(self.__target, type) else self.__getattr__("__call__")
        return call(*args, **keywords)

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(value, self.__target)

    def __getitem__(self, key: Any) -> Any:
        return traceable(self.__getattr__("__getitem__")(key))

    __setattr__ = __delattr__ = tables.read_only


def _super(*args: Any) -> _View:
    caller = sys._getframe(1)  # where `super()` itself finds its class and its object
    variables = caller.f_locals
    return _View(super(*args or (variables["__class__"], variables[caller.f_code.co_varnames[0]])))


_BUILTINS = {
    **standins.BUILTINS,
    "super": _super,
    "__import__": lambda *args, **keywords: traceable(__import__(*args, **keywords)),
}


def is_traced(frame: FrameType) -> bool:
    return frame.f_builtins is _BUILTINS


def is_deliberate(error: Exception) -> bool:
    """Whether the error is one that the function would raise on plain numbers too."""
    trace = error.__traceback__
    assert isinstance(trace, TracebackType)
    while trace.tb_next:
        trace = trace.tb_next
    is_raise = trace.tb_frame.f_code.co_code[trace.tb_lasti] == dis.opmap["RAISE_VARARGS"]
    return any(arg is FAULT for arg in error.args) or (is_raise and is_traced(trace.tb_frame))

"""Removes a function's branches: runs it down each of them, and joins the results by selects."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rarebench.engine.compiler.expression import (
    BOOL,
    Expr,
    Untraceable,
    cast,
    current_path,
    is_scalar,
    select,
)

MAX_PATHS, MAX_TESTS = 256, 10_000
FAULT = object()
NEVER = cast(False, BOOL)


class Unlike(Exception):
    """Two branches gave results that no select can join."""


class Path:
    """One way through a function. At each new test it takes the branch for true."""

    def __init__(self, assumed: dict[int, bool]) -> None:
        self.assumed, self.catches = assumed, False
        self.forks: list[Expr] = []
        self.raises = NEVER  # where Python would have raised an exception on the way
        self._tests = 0

    def decide(self, condition: Expr) -> bool:
        self._tests += 1
        if self._tests > MAX_TESTS or len(self.forks) > MAX_PATHS:
            raise Untraceable("it loops for as long as its arguments say")
        if id(condition) not in self.assumed:
            self.assumed[id(condition)] = True
            self.forks.append(condition)
        return self.assumed[id(condition)]

    def raise_if(self, condition: Expr, error: type[Exception]) -> None:
        if not self.catches:
            self.raises = condition if self.raises is NEVER else self.raises | condition
        elif condition:
            raise as_python_would(error)


def as_python_would(error: type[Exception]) -> Exception:
    """An exception that plain numbers would meet too, and not a limit of tracing."""
    return error(FAULT)


@contextmanager
def catching() -> Iterator[None]:
    """For code with an `except`: there, an operation that can fail forks, and really raises."""
    path = current_path.get()
    outer, path.catches = path.catches, True
    try:
        yield
    finally:
        path.catches = outer


def without_branches(run: Callable[[], Any]) -> tuple[Any, Expr]:
    """The result of `run` over all its paths, and where it would raise an exception.

    `run` must have no side effect. It may return FAULT in place of a tuple.
    """
    paths = 0

    def explore(assumed: dict[int, bool]) -> tuple[Any, Expr]:
        nonlocal paths
        if (paths := paths + 1) > MAX_PATHS:
            raise Untraceable(
                f"it has more than {MAX_PATHS} paths through its branches "
                "(move each `if` into a helper function)"
            )
        path = Path(assumed)
        outer = current_path.set(path)
        try:
            result = run(), path.raises
        finally:
            current_path.reset(outer)
        for condition in reversed(path.forks):
            del assumed[id(condition)]
            result = _join(condition, result, explore({**assumed, id(condition): False}))
        return result

    return explore({})


def _join(condition: Expr, a: Any, b: Any) -> Any:
    if a is b:
        return a
    if a is FAULT or b is FAULT:
        nans = (math.nan,) * len(b if a is FAULT else a)
        a, b = (nans, b) if a is FAULT else (a, nans)
    if is_scalar(a) and is_scalar(b):
        same = type(a) is type(b) is not Expr and repr(a) == repr(b)
        return a if same else select(condition, a, b)
    if type(a) is type(b) is tuple and len(a) == len(b):
        return tuple(_join(condition, *pair) for pair in zip(a, b, strict=True))
    raise Unlike

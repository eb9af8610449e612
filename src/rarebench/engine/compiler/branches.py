"""Removes a function's branches: runs it down each of them, and joins the results by selects."""

import math
from collections.abc import Callable
from typing import Any

from rarebench.engine.compiler.expression import Expr, Untraceable, decide, is_scalar, select

MAX_PATHS = 256
FAULT = object()


class Unlike(Exception):
    """Two branches gave results that no select can join."""


def without_branches(run: Callable[[], Any]) -> Any:
    """The result of `run`, which must have no side effect, over all its paths.

    A path that returns FAULT gives NaN in each place of the others' results.
    """
    paths = 1

    def explore(assumed: dict[int, bool]) -> Any:
        forks: list[Expr] = []

        def answer(condition: Expr) -> bool:
            nonlocal paths
            if id(condition) not in assumed:
                paths += 1
                if paths > MAX_PATHS:
                    raise Untraceable(
                        "it loops for as long as the state says, or has more than "
                        f"{MAX_PATHS} paths through its branches (move each branch into a helper)"
                    )
                assumed[id(condition)] = True
                forks.append(condition)
            return assumed[id(condition)]

        outer = decide.set(answer)
        try:
            result = run()
        finally:
            decide.reset(outer)
        for condition in reversed(forks):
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

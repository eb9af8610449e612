"""How far an expression can move when its variables do, by midpoint and radius arithmetic."""

import math
from collections.abc import Mapping
from typing import Any

from rarebench.engine.compiler.expression import (
    BOOL,
    Expr,
    cast,
    in_order,
    maximum,
    minimum,
    select,
    sqrt,
    value_of,
)

STILL = cast(0)


def radius(root: Expr, radii: Mapping[int, Expr]) -> Expr | None:
    """A bound on the change, where each variable moves by at most the radius under its id.

    It is infinite or NaN where a value could be lost on the way, and None if some operation has no
    rule. The radius of a truth value says whether it can change.
    """
    known = dict(radii)
    for node in in_order(root, known):
        inner = [known[id(arg)] for arg in node.args]
        name = node.detail if node.op in ("call", "intrinsic") else node.op
        if all(r is STILL for r in inner):
            known[id(node)] = STILL
        elif name in _RULES:
            known[id(node)] = _RULES[name](node, *node.args, *inner)
        else:
            return None
    return known[id(root)]


def _plus(r: Expr, s: Expr) -> Expr:
    return s if r is STILL else r if s is STILL else r + s


def _times(a: Expr, r: Expr) -> Expr:
    return STILL if r is STILL else (abs(value_of(a)) if a.op == "constant" else abs(a)) * r


def _within(a: Expr, r: Expr, bound: Any) -> Expr:
    """For a function that has no value once `a` can get to zero."""
    return select(a > r, bound, math.inf)


def _product(f: Expr, a: Expr, b: Expr, r: Expr, s: Expr) -> Expr:
    if r is STILL or s is STILL:
        return _plus(_times(b, r), _times(a, s))
    return (2 * abs(a) + r) * r if a is b else (abs(b) + s) * r + abs(a) * s


def _quotient(f: Expr, a: Expr, b: Expr, r: Expr, s: Expr) -> Expr:
    if s is STILL:
        return _times(1 / b, r)
    return _within(abs(b), s, _plus(r, abs(f) * s) / (abs(b) - s))


def _test(f: Expr, a: Expr, b: Expr, r: Expr, s: Expr) -> Expr:
    return ~(r < math.inf) if a is b else ~(abs(a - b) > _plus(r, s))


def _either(f: Expr, a: Expr, b: Expr, r: Expr, s: Expr) -> Expr:
    return s if r is STILL else r if s is STILL else r | s


def _choice(f: Expr, test: Expr, a: Expr, b: Expr, flips: Expr, r: Expr, s: Expr) -> Expr:
    if f.kind == BOOL:
        return cast(flips, BOOL) | cast(r, BOOL) | cast(s, BOOL)
    larger = s if r is STILL else r if s is STILL else maximum(r, s)
    if f is maximum(a, b) or f is minimum(a, b):
        return larger
    own = select(test, r, s)
    return own if flips is STILL else select(flips, larger + abs(a - b), own)


_RULES: dict[str, Any] = {
    **dict.fromkeys(("fneg", "fabs", "sin", "cos", "tanh"), lambda f, a, r: r),
    **dict.fromkeys(("fadd", "fsub"), lambda f, a, b, r, s: _plus(r, s)),
    **dict.fromkeys(("and", "or", "xor"), _either),
    "fmul": _product,
    "fdiv": _quotient,
    "hypot": lambda f, a, b, r, s: sqrt(r * r + s * s),
    "sqrt": lambda f, a, r: _within(a, r, r / f),
    "log": lambda f, a, r: _within(a, r, r / (a - r)),
    "exp": lambda f, a, r: _within(cast(1), r, f * r / (1 - r)),
    "compare": _test,
    "select": _choice,
}

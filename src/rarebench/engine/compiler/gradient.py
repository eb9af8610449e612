"""Derivatives of an expression, by forward differentiation of its graph."""

from collections.abc import Sequence
from typing import Any

from rarebench.engine.compiler.expression import (
    FLOAT,
    Expr,
    call,
    in_order,
    intrinsic,
    select,
    total,
)

_FLAT = {"floor", "ceil", "trunc", "rint", "lookup"}
# The derivative of f by each of its arguments.
_RULES: dict[str, Any] = {
    "fadd": lambda f, a, b: (1.0, 1.0),
    "fsub": lambda f, a, b: (1.0, -1.0),
    "fmul": lambda f, a, b: (b, a),
    "fdiv": lambda f, a, b: (1 / b, -f / b),
    "fmuladd": lambda f, a, b, c: (b, a, 1.0),
    "fneg": lambda f, a: (-1.0,),
    "fabs": lambda f, a: (intrinsic("copysign", 1, a),),
    "sqrt": lambda f, a: (0.5 / f,),
    "exp": lambda f, a: (f,),
    "log": lambda f, a: (1 / a,),
    "sin": lambda f, a: (call("cos", a),),
    "cos": lambda f, a: (-call("sin", a),),
    "tanh": lambda f, a: (1 - f * f,),
    "pow": lambda f, a, b: (b * f / a, f * call("log", a)),
    "mod": lambda f, a, b: (1.0, (f - a) / b),
    "hypot": lambda f, a, b: (a / f, b / f),
}


def gradient(root: Expr, variables: Sequence[Expr]) -> dict[int, Any]:
    """The derivatives by the variables' positions; those that are always zero are left out."""
    slopes: dict[int, dict[int, Any]] = {id(x): {i: 1.0} for i, x in enumerate(variables)}
    for node in in_order(root, slopes, _inputs):
        slopes[id(node)] = _chain_rule(node, [slopes[id(arg)] for arg in _inputs(node)])
    return slopes[id(root)]


def _inputs(node: Expr) -> tuple[Expr, ...]:
    return node.args[0].args if node.op == "output" else node.args


def _chain_rule(node: Expr, inner: list[dict[int, Any]]) -> dict[int, Any]:
    name = node.detail if node.op in ("call", "intrinsic") else node.op
    positions = sorted(set().union(*inner))
    if node.kind != FLOAT or name in _FLAT or not positions:
        return {}
    if name == "select":
        return {i: select(node.args[0], inner[1].get(i, 0), inner[2].get(i, 0)) for i in positions}
    if name in _RULES:
        outer = _RULES[name](node, *node.args)
    else:
        outer = [_difference(node, j) if slopes else 0 for j, slopes in enumerate(inner)]
    pairs = list(zip(outer, inner, strict=True))
    return {i: total(a * b[i] for a, b in pairs if i in b) for i in positions}


def _difference(node: Expr, position: int) -> Expr:
    """The gentler of the two one-sided differences, so that a jump is not taken for a slope."""
    x = _inputs(node)[position]
    h = (abs(x) + 2**-10) * 2**-20
    forward = (_moved(node, position, x + h) - node) / h
    backward = (node - _moved(node, position, x - h)) / h
    return select(abs(forward) < abs(backward), forward, backward)


def _moved(node: Expr, position: int, value: Expr) -> Expr:
    args = list(node.args)
    if node.op == "output":
        args[0] = _moved(args[0], position, value)
    else:
        args[position] = value
    return Expr(node.op, node.kind, *args, detail=node.detail)

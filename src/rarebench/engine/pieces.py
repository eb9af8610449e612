"""Reads a score as the largest of several pieces, each of which is a way to the event."""

import itertools
from collections.abc import Iterator

from rarebench.engine.compiler.expression import Expr, maximum, minimum, nodes_of, select

MOST_PIECES = 16
DEEPEST = 40  # of the operations that are looked into


def pieces_of(score: Expr) -> list[Expr]:
    """Those that vary, or the score itself if they are not a few."""
    found = list(itertools.islice(_pieces(score, True, DEEPEST), 2 * MOST_PIECES + 1))
    varying = {id(p): p for p in found if any(node.op == "load" for node in nodes_of([p]))}
    is_few = len(found) <= 2 * MOST_PIECES and 1 < len(varying) <= MOST_PIECES
    return list(varying.values()) if is_few else [score]


def _pieces(node: Expr, largest: bool, depth: int) -> Iterator[Expr]:
    """Expressions of which the node is the largest, or else the smallest."""

    def inner(arg: Expr, same: bool = True) -> Iterator[Expr]:
        return _pieces(arg, largest == same, depth - 1)

    op, args = node.op if depth else None, node.args
    if op == "select" and _is_extreme(node, largest):
        yield from itertools.chain(inner(args[1]), inner(args[2]))
    elif op == "intrinsic" and node.detail == "fabs" and largest:
        yield from itertools.chain(inner(args[0]), inner(-args[0]))
    elif op == "fneg":
        yield from (-a for a in inner(args[0], False))
    elif op == "fadd":
        yield from (a + b for a in inner(args[0]) for b in inner(args[1]))
    elif op == "fsub":
        yield from (a - b for a in inner(args[0]) for b in inner(args[1], False))
    elif op == "fmul" and args[0].op == "constant":
        yield from (args[0] * a for a in inner(args[1], _is_positive(args[0])))
    elif op in ("fmul", "fdiv") and args[1].op == "constant":
        scaled = inner(args[0], _is_positive(args[1]))
        yield from (a * args[1] if op == "fmul" else a / args[1] for a in scaled)
    else:
        yield node


def _is_extreme(node: Expr, largest: bool) -> bool:
    """Whether a selection is of the larger of its two values, or else of the smaller."""
    _, a, b = node.args
    low, high = (b, a) if largest else (a, b)
    forms = (
        (maximum if largest else minimum)(a, b),
        select(low < high, a, b),
        select(low <= high, a, b),
    )
    return any(node is form for form in forms)


def _is_positive(constant: Expr) -> bool:
    return not constant.detail >> 63

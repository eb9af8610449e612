"""Finds the sums in a graph that are rows of a constant matrix times one vector.

Tracing spells out such a product term by term, and LLVM would take seconds over the terms.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rarebench.engine.compiler.expression import FLOAT, Expr, nodes_of, value_of

FEWEST = 12  # rows and columns. A smaller product is as fast the way it is


class _Link(NamedTuple):
    """One addition of a sum: node = rest + factor · entry."""

    node: Expr
    rest: Expr | None
    factor: float
    entry: Expr


def products_in(roots: Sequence[Expr]) -> dict[int, Expr]:
    """For the id of each such sum, an expression of the same value that reads it from a product."""
    by_vector: dict[tuple[int, ...], list[list[_Link]]] = defaultdict(list)
    for row in _rows(list(_sums(nodes_of(roots)))):
        # Draws are finite, so a row of a triangular σ can be filled up with zeros.
        are_draws = all(link.entry.op == "in_turn" for link in row)
        by_vector[tuple(id(link.entry) for link in row[: 1 if are_draws else None])].append(row)

    replaced: dict[int, Expr] = {}
    for candidates in by_vector.values():
        vector = [link.entry for link in max(candidates, key=len)]
        rows = [row for row in candidates if all(map(_has_entry, row, vector))]
        if len(rows) >= FEWEST:
            matrix = np.zeros((len(rows), len(vector)))
            for factors, row in zip(matrix, rows, strict=True):
                factors[: len(row)] = [link.factor for link in row]
            product = Expr("product", FLOAT, *vector, detail=matrix.tobytes())
            for i, row in enumerate(rows):
                value, rest = Expr("output", FLOAT, product, detail=i), row[0].rest
                replaced[id(row[-1].node)] = value if rest is None else rest + value
    return replaced


def _has_entry(link: _Link, entry: Expr) -> bool:
    return link.entry is entry


def _sums(nodes: Sequence[Expr]) -> Iterator[list[_Link]]:
    """The long chains of additions."""
    seen: set[int] = set()
    for top in reversed(nodes):
        chain: list[_Link] = []
        node: Expr | None = top
        while node is not None and id(node) not in seen and (link := _link(node)):
            seen.add(id(node))
            chain.append(link)
            node = link.rest
        if len(chain) >= FEWEST:
            yield chain[::-1]


def _rows(sums: Sequence[list[_Link]]) -> Iterator[list[_Link]]:
    """The stretches of the sums whose entries follow each other in many sums."""
    pairs = [[(id(a.entry), id(b.entry)) for a, b in itertools.pairwise(links)] for links in sums]
    counts = Counter(itertools.chain.from_iterable(pairs))
    for links, own in zip(sums, pairs, strict=True):
        breaks = [k for k, pair in enumerate(own, 1) if counts[pair] < FEWEST]
        for start, end in itertools.pairwise([0, *breaks, len(links)]):
            if end - start >= FEWEST:
                yield links[start:end]


def _link(node: Expr) -> _Link | None:
    rest: Expr | None
    if node.op == "fadd" and node.args[1].op == "fmul":
        rest, (a, b) = node.args[0], node.args[1].args
    elif node.op == "intrinsic" and node.detail == "fmuladd":
        a, b, rest = node.args
    elif node.op == "fmul":
        rest, (a, b) = None, node.args
    else:
        return None
    if a.op == "constant":
        return _Link(node, rest, value_of(a), b)
    return _Link(node, rest, value_of(b), a) if b.op == "constant" else None

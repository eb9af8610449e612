"""A loop in a graph, which keeps a kernel short however many turns it takes."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from rarebench.engine.compiler.expression import FLOAT, Expr


def variable(name: str, kind: str = FLOAT) -> Expr:
    """A value that has a meaning only within a loop."""
    return Expr("variable", kind, detail=name)


def in_turn(row: int, kind: str = FLOAT) -> Expr:
    """That row of the block at first, and one that lies `stride` rows further at each turn."""
    return Expr("in_turn", kind, detail=row)


class Loop(NamedTuple):
    """At each turn the variables take the values of the ends, which are expressions of them.

    Any leaf can be a variable: a `load`, or the lanes that are live. `turns` must be the same in
    every lane, and at least one.
    """

    turns: Expr
    stride: int
    variables: Sequence[Expr]
    starts: Sequence[Expr]
    ends: Sequence[Expr]

    @classmethod
    def of(cls, node: Expr) -> Self:
        turns, *rest = node.args
        n = len(rest) // 3
        return cls(turns, node.detail, rest[:n], rest[n : 2 * n], rest[2 * n :])

    def results(self) -> list[Expr]:
        """The last values of the variables."""
        parts = *self.variables, *self.starts, *self.ends
        node = Expr("loop", FLOAT, self.turns, *parts, detail=self.stride)
        return [Expr("result", v.kind, node, detail=i) for i, v in enumerate(self.variables)]

"""The random draws of a step, as expressions. `generator.py` makes them ahead of the kernel."""

import math

from rarebench.engine.compiler.elementary import (
    ONE_BITS,
    multiply_add,
    polynomial,
    split_exponent,
)
from rarebench.engine.compiler.expression import BITS, Expr, from_bits, to_bits
from rarebench.engine.compiler.loops import in_turn
from rarebench.engine.generator import NORMAL, WORD

_log_series = polynomial(lambda k: -4 / (2 * k + 1), (0, 0.0295), 8)


def _one_to_two(bits: Expr) -> Expr:
    return from_bits(bits >> 12 | ONE_BITS)


def uniform_of(word: Expr) -> Expr:
    """The midpoint of one of 2⁵² equal cells of (0, 1)."""
    return _one_to_two(word) - (1 - 2**-53)


def minus_two_log(u: Expr) -> Expr:
    """For a uniform draw, which has none of the special cases that `log` must handle."""
    k, m = split_exponent(u)
    s = (m - 1) / (m + 1)
    return multiply_add(k, -2 * math.log(2), s * _log_series(s * s))


def above_minus_log(u: Expr, scale: Expr) -> Expr:
    """A bound on scale · ln(1/u), within 0.06 · scale: a float's bits are a chord of its log."""
    slope, intercept = -4096 * math.log(2), (4096 + 1023) * math.log(2) + 1e-9
    return multiply_add(_one_to_two(to_bits(u)), scale * slope, scale * intercept)


class Stream:
    """Hands out draws from the rows of a block, and notes in `kinds` what each row must hold."""

    def __init__(self, first_row: int, kinds: tuple[int, ...] = ()) -> None:
        self.first_row, self.kinds = first_row, kinds

    def normal(self) -> Expr:
        return in_turn(self._next_row(NORMAL))

    def uniform(self) -> Expr:
        return uniform_of(in_turn(self._next_row(WORD), BITS))

    def next_uniform(self) -> Expr:
        """What `uniform` would give now."""
        return Stream(self.first_row, self.kinds).uniform()

    def _next_row(self, kind: int) -> int:
        self.kinds += (kind,)
        return self.first_row + len(self.kinds) - 1

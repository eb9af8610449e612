"""Counter-based random streams, as expressions.

Draw j of a stream is SplitMix64's hash (Steele, Lea and Flood, 2014) of its counter plus j times
GAMMA. A path's counter is itself a draw: the hash of the key that it was given for this
advance. So no number depends on lanes or threads, and a path can be replayed.
"""

import math
from typing import Any

import numpy as np

from rarebench.engine.compiler.elementary import (
    ONE_BITS,
    multiply_add,
    polynomial,
    split_exponent,
)
from rarebench.engine.compiler.expression import Expr, from_bits, sqrt, to_bits

GAMMA = np.uint64(0x9E3779B97F4A7C15)

# Errors under 1e-10 are far below what any sample can show, so these are shorter than libm's.
_log_series = polynomial(lambda k: -4 / (2 * k + 1), (0, 0.0295), 5)
_sin_series = polynomial(lambda k: (-1) ** k / math.factorial(2 * k + 1), (0, 2.468), 6)
_cos_series = polynomial(lambda k: (-1) ** k / math.factorial(2 * k), (0, 2.468), 7)


def mix(z: Any) -> Any:
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> np.uint64(31)


def _one_to_two(bits: Expr) -> Expr:
    return from_bits(bits >> 12 | ONE_BITS)


def minus_two_log(u: Expr) -> Expr:
    """For a uniform draw, which has none of the special cases that `log` must handle."""
    k, m = split_exponent(u)
    s = (m - 1) / (m + 1)
    return multiply_add(k, -2 * math.log(2), s * _log_series(s * s))


class Stream:
    """Hands out draws, and moves `counter` past them."""

    def __init__(self, counter: Expr) -> None:
        self.counter = counter
        self._spare: list[Expr] = []

    def bits(self) -> Expr:
        self.counter += GAMMA
        return mix(self.counter)

    def uniform(self) -> Expr:
        """The midpoint of one of 2⁵² equal cells of (0, 1)."""
        return _one_to_two(self.bits()) - (1 - 2**-53)

    def normal(self) -> Expr:
        self._spare = self._spare or list(self.normal_pair())
        return self._spare.pop()

    def normal_pair(self) -> tuple[Expr, Expr]:
        """Box–Muller on the right half of the circle, mirrored by a spare bit."""
        radius = sqrt(minus_two_log(self.uniform()))
        bits = self.bits()
        angle = multiply_add(_one_to_two(bits), math.pi, -1.5 * math.pi)
        mirrored = from_bits(to_bits(radius) ^ bits << 63)
        return mirrored * _cos_series(angle * angle), radius * angle * _sin_series(angle * angle)

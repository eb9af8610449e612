"""exp, log, log1p, sin, cos, tanh, pow and the remainder, as branch-free arithmetic.

Each reduces its argument to a short interval and applies a polynomial. The few arguments for which
that would lose accuracy go to C's library, one lane at a time.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

from numpy.polynomial import Chebyshev, Polynomial

from rarebench.engine.compiler.expression import (
    FLOAT,
    Expr,
    cast,
    from_bits,
    intrinsic,
    is_finite,
    rarely,
    select,
    sqrt,
    to_bits,
)

# The high part of ln 2 has 32 bits, so its product with an exponent is exact.
LN2_HIGH, LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
HALF_PI_PARTS = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
ROUNDER = 1.5 * 2**52  # adding this rounds to an integer, and leaves it in the lowest bits
SQRT_HALF_BITS, ONE_BITS = 0x3FE6A09E667F3BCD, 1023 << 52


def polynomial(
    term: Callable[[int], float], domain: Sequence[float], terms: int
) -> Callable[[Expr], Expr]:
    """The series Σ term(k) xᵏ, shortened to `terms` terms by Chebyshev economisation."""

    @functools.cache  # at first use, since it takes milliseconds
    def coefficients() -> list[float]:
        series = [term(k) for k in range(terms + 6)]
        while len(series) > terms:
            ripple = Chebyshev.basis(len(series) - 1, domain).convert(kind=Polynomial).coef
            share = series[-1] / ripple[-1]
            series = [c - share * r for c, r in zip(series, ripple, strict=True)][:-1]
        return series

    def horner(x: Expr) -> Expr:
        series = coefficients()
        value = cast(series[-1])
        for coefficient in reversed(series[:-1]):
            value = multiply_add(value, x, coefficient)
        return value

    return horner


def multiply_add(a: Any, b: Any, c: Any) -> Expr:
    """Fused where the processor can."""
    return intrinsic("fmuladd", a, b, c)


def fused(a: Any, b: Any, c: Any) -> Expr:
    """a · b + c with a single rounding, on any processor."""
    return intrinsic("fma", a, b, c)


def from_library(name: str, *args: Expr) -> Expr:
    return Expr("library", FLOAT, *args, detail=name)


# What follows the leading terms, which are added apart so that they stay exact.
_exp_tail = polynomial(lambda k: 1 / math.factorial(k + 2), (-0.35, 0.35), 11)
_atanh_tail = polynomial(lambda k: 2 / (2 * k + 3), (0, 0.0295), 8)
_sin_tail = polynomial(lambda k: -((-1) ** k) / math.factorial(2 * k + 3), (0, 0.62), 6)
_cos_tail = polynomial(lambda k: -((-1) ** k) / math.factorial(2 * k + 2), (0, 0.62), 7)


def _two_to(k: Expr) -> Expr:
    return from_bits(to_bits(k + (ROUNDER + 1023)) << 52)


def _reduce_exp(x: Expr, correction: Expr | None = None) -> tuple[Expr, Expr]:
    """k and q such that exp(x + correction) = 2ᵏ (1 + q)."""
    k = multiply_add(x, 1 / math.log(2), ROUNDER) - ROUNDER
    r = multiply_add(k, -LN2_LOW, multiply_add(k, -LN2_HIGH, x))
    if correction is not None:
        r += correction
    return k, multiply_add(r * r, _exp_tail(r), r)


def exp(x: Expr, correction: Expr | None = None) -> Expr:
    k, q = _reduce_exp(select(x < -750, -750, select(x > 750, 750, x)), correction)
    half = multiply_add(k, 0.5, ROUNDER) - ROUNDER  # two factors reach subnormals and infinity
    return (1 + q) * _two_to(half) * _two_to(k - half)


def tanh(x: Expr) -> Expr:
    k, q = _reduce_exp(-2 * select(abs(x) > 20, 20, abs(x)))
    expm1 = multiply_add(_two_to(k), q, _two_to(k) - 1)
    return intrinsic("copysign", expm1 / (2 + expm1), x)


def split_exponent(x: Expr) -> tuple[Expr, Expr]:
    """k and m such that x = 2ᵏ m and √½ ≤ m < √2, for a positive normal x."""
    bits = to_bits(x) + (ONE_BITS - SQRT_HALF_BITS)
    k = from_bits(bits >> 52 | (1023 + 52) << 52) - (2**52 + 1023)
    return k, from_bits((bits & 2**52 - 1) + SQRT_HALF_BITS)


def _split_subnormal_too(x: Expr) -> tuple[Expr, Expr]:
    subnormal = x < 2.0**-1022
    k, m = split_exponent(x * select(subnormal, 2.0**54, 1))
    return select(subnormal, k - 54, k), m


def log(x: Expr) -> Expr:
    k, m = _split_subnormal_too(x)
    s = (m - 1) / (m + 1)  # log m = 2 atanh s, and 2s = f − fs with the exact f = m − 1
    log_m = multiply_add(s, multiply_add(s * s, _atanh_tail(s * s), 1 - m), m - 1)
    value = multiply_add(k, LN2_HIGH, multiply_add(k, LN2_LOW, log_m))
    return select(x > 0, select(x < math.inf, value, x), select(x == 0, -math.inf, math.nan))


def log1p(x: Expr) -> Expr:
    y = 1 + x
    lost = (x - (y - 1)) / y  # in rounding the sum
    return log(y) + select(is_finite(lost), lost, 0)


def _long_log(x: Expr) -> tuple[Expr, Expr]:
    """log x as a sum of two floats, since pow magnifies its error up to 700 times."""
    k, m = _split_subnormal_too(x)
    s = (m - 1) / (m + 1)
    s_low = (fused(-s, m + 1, m - 1) - s * (m - (m + 1 - 1))) / (m + 1)
    high, low = _long_sum(k * LN2_HIGH, 2 * s)
    low += multiply_add(k, LN2_LOW, 2 * s_low * (1 + s * s))
    return _long_sum(high, multiply_add(s * s * s, _atanh_tail(s * s), low))


def _long_sum(large: Expr, small: Expr) -> tuple[Expr, Expr]:
    rounded = large + small
    return rounded, small - (rounded - large)


def pow(x: Expr, y: Expr) -> Expr:
    high, low = _long_log(abs(x))
    product = y * high
    correction = select(abs(product) < 750, multiply_add(y, low, fused(y, high, -product)), 0)
    magnitude = select(x == 0, 0, exp(product, correction))
    whole, even = intrinsic("floor", y) == y, intrinsic("floor", y / 2) == y / 2
    signed = select(even, magnitude, intrinsic("copysign", magnitude, x))
    value = select(whole, signed, select(x < 0, math.nan, magnitude))
    unusual = ~is_finite(x) | ~is_finite(y) | (x == 0) & (y <= 0)
    return rarely(unusual, from_library("pow", x, y), value)


def _turned_sine(x: Expr, quarter_turns: int, name: str) -> Expr:
    rounded = multiply_add(x, 2 / math.pi, ROUNDER)
    r = x
    for part in HALF_PI_PARTS:
        r = fused(rounded - ROUNDER, -part, r)
    sine = multiply_add(r * r * r, _sin_tail(r * r), r)
    cosine = multiply_add(r * r, _cos_tail(r * r), 1)
    quadrant = to_bits(rounded) + quarter_turns
    value = select(Expr("negative", "i1", quadrant << 63), cosine, sine)
    value = from_bits(to_bits(value) ^ quadrant >> 1 << 63)
    return rarely(abs(x) > 2**30, from_library(name, x), value)


def sin(x: Expr) -> Expr:
    return _turned_sine(x, 0, "sin")


def cos(x: Expr) -> Expr:
    return _turned_sine(x, 1, "cos")


def mod(x: Expr, y: Expr) -> Expr:
    """Python's x % y, which has the sign of y."""
    quotient = intrinsic("trunc", x / y)
    unusual = (abs(quotient) > 2**52) | ~is_finite(y)
    rest = rarely(unusual, from_library("fmod", x, y), fused(-quotient, y, x))
    # Rounding can take the quotient one too far from zero, and flip the sign of the rest.
    rest = select(rest * intrinsic("copysign", 1, x) < 0, rest + intrinsic("copysign", y, x), rest)
    return select(rest * intrinsic("copysign", 1, y) < 0, rest + y, rest)


def hypot(x: Expr, y: Expr) -> Expr:
    square = multiply_add(x, x, y * y)
    unusual = ~is_finite(square) | (square < 1e-290) & (abs(x) + abs(y) > 0)
    return rarely(unusual, from_library("hypot", x, y), sqrt(square))


VECTORISED: dict[str, Any] = {
    f.__name__: f for f in (exp, log, log1p, sin, cos, tanh, pow, mod, hypot)
}


def expand(name: str, *args: Expr) -> Expr:
    """The operations that compute the named function."""
    return VECTORISED[name](*args) if name in VECTORISED else from_library(name, *args)

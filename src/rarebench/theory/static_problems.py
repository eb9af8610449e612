"""The static problems' probabilities: closed forms, or one integral of a normal tail."""

import math
from collections.abc import Callable
from typing import Any

from scipy import integrate, special


def log_probability(model: Any) -> float:
    name, parameters = model._origin
    if name == "linear":
        return special.log_ndtr(-parameters["beta"])
    probability = PROBABILITIES[name]()
    return math.log(probability) if probability else -math.inf


def _tail(z: float) -> float:
    return special.ndtr(-z)


def _integral(function: Callable[[float], float], low: float, high: float) -> float:
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-10, limit=200)[0]


def _over_normal(chance: Callable[[float], float], low: float = -12, high: float = 12) -> float:
    return _integral(lambda v: chance(v) * math.exp(-v * v / 2), low, high) / math.sqrt(2 * math.pi)


def _rp28() -> float:
    def chance(v: float) -> float:
        first = 78064 + 11710 * v
        return _tail(math.copysign(1, first) * (0.0104 - 146.14 / first) / 0.00156)

    zero = -78064 / 11710
    return _over_normal(chance, high=zero) + _over_normal(chance, low=zero)


def _rp63() -> float:
    return _over_normal(lambda v: special.chdtr(99, 10 * (4.5 + v)), low=-4.5)


# In rp22 and four_branches, v = (x1 − x2) / √2 is independent of x1 + x2.
PROBABILITIES: dict[str, Callable[[], float]] = {
    "rp22": lambda: _over_normal(lambda v: _tail(2.5 + 0.2 * v * v)),
    "four_branches": lambda: (
        2 * _tail(3.5) + _over_normal(lambda v: 2 * _tail(3 + 0.2 * v * v), -3.5, 3.5)
    ),
    "rp28": _rp28,
    "rp54": lambda: special.gammainc(20, 8.951),
    "rp63": _rp63,
    "rp111": lambda: 4 * _over_normal(lambda v: _tail(12.5 / v), low=0),
    "stairs": lambda: _tail(4),
    "plateau": lambda: _tail(4),
    "never_fails": lambda: 0.0,
}

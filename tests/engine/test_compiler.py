"""Whatever way a function is written, its compiled form must give what Python gives."""

import dataclasses
import enum
import functools
import math
import operator
import platform
import re
from collections import namedtuple
from math import cos as cosine
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from support import diffusion, in_lanes, seeded

from rarebench.engine.compiled import Compiled
from rarebench.engine.compiler.gradient import gradient
from rarebench.engine.compiler.staging import Staged

RATES = [1, 2.5, 4]
ROWS = [[1, 0.5], [0, 2], [3, -1]]
LONG = [k**0.5 for k in range(40)]
MATRIX = np.array([[1.0, 0.5, 0.0], [0.2, -1.0, 3.0], [0.0, 1.0, 2.0]])
SETTINGS = {"gain": 2, "limits": [-1, 1.5], 0: 3.0, 1: 4.0, 2: 5.0}
SPACE = SimpleNamespace(gain=3, shape=math.tanh)
PAIR = namedtuple("Pair", "low high")(-1, 2.0)
Regime = enum.Enum("Regime", "CALM WILD")


@dataclasses.dataclass(frozen=True)
class Spring:
    stiffness: float
    regime: Regime = Regime.WILD

    @property
    def frequency(self):
        return math.sqrt(self.stiffness)

    @staticmethod
    def bend(x):
        return math.sin(x)

    @classmethod
    def twice(cls, x):
        return 2 * cls.bend(x) + cls(4).frequency + isinstance(SPRING, cls)

    def force(self, x):
        return -self.frequency * math.sin(x) if self.regime is Regime.WILD else 0

    def __call__(self, x, t):
        return self.force(x[0]) + t


class Damped(Spring):
    def force(self, x):
        return super().force(x) * math.exp(-abs(x))


SPRING = Spring(2.0)


def clip(value, low=-1, *, high=1):
    if value < low:
        return low
    return high if value > high else value


def which(value):
    return 0 if value < -1 else 1 if value < 1 else 2


def push(values, value):
    if value > 0:
        values.append(value)


def appends(x, t):
    values = [0]
    for value in x:
        push(values, value)
    return len(values) + values[-1]


def fills(x, t):
    out = np.zeros(3)
    for i in range(3):
        out[i] = x[i] * x[i - 1]
    out[0] += 1
    return np.exp(-abs(out))


def imports(x, t):
    import math as m

    from numpy import tanh

    return m.exp(x[0]) + tanh(x[1])


def chebyshev(k, x):
    return 1 if k == 0 else x if k == 1 else 2 * x * chebyshev(k - 1, x) - chebyshev(k - 2, x)


def closure(gain, table):
    return lambda x, t: gain * x[0] + table[1]


@numba.njit
def jitted(value):
    return math.exp(-value * value)


def halvings(x, t):
    value, count = abs(x[0]) * 100, 0
    while value > RATES[0]:
        value, count = value / 2, count + 1
    return count, clip2(value) + ROWS[count % 3][1]


def clip2(value):
    return 0 if value < 0.7 else value


def sums_a_range(x, t):
    total = 0.0
    for k in range(int(abs(x[0]) * 3)):
        total += LONG[k]
    return [total, x[1]]


def moves_a_customer(x, t):
    queues, counts = list(x), np.array([0.0, 1.0, 0.0])
    queues[int(t)] += 1
    counts[int(t)] -= x[0]
    counts += np.array(queues)
    return tuple(counts)


def edits_constants(x, t):
    matrix, identity = MATRIX.copy(), np.eye(3)
    matrix[0, 1] = identity[2, 0] = t
    root = np.linalg.cholesky(0.5 * np.ones((3, 3)) + 0.5 * np.eye(3))
    return root @ matrix @ identity @ x + np.full(3, 2.0)


def recovers(x, t):
    try:
        return min(1, 1 / int(x[0])) + logarithm(x[1]) + RATES[int(x[2] * 2)]
    except ZeroDivisionError:
        return 7
    except (ValueError, IndexError):
        return -50


def logarithm(value):
    return math.log(value)


def poisson(x, t):
    count, mass = 0, math.exp(-0.5)
    below = mass
    while t / 3 > below:
        count += 1
        mass *= 0.5 / count
        below += mass
    return count


def loops_over_settings(x, t):
    values = np.array([x[0], x[1]])
    while abs(values[0]) > 0.1:
        values /= SETTINGS["gain"] + SPRING.stiffness + SPACE.gain
    return tuple(values)


TRACED = {
    "symbolic assignment": moves_a_customer,
    "edited constants": edits_constants,
    "except": recovers,
    "dict search": lambda x, t: (SETTINGS.get(int(x[0]), 9), int(x[1]) in SETTINGS),
    "statistics": lambda x, t: (np.std(x), np.var(x), math.isclose(x[0], x[1], rel_tol=0.5)),
    "keywords": lambda x, t: (np.clip(x[0], a_min=0, a_max=None), np.nan_to_num(x[1])),
    "arithmetic": lambda x, t: (x[0] + 2 * x[1] - x[2] / 3, -x[0], +t, 7, 1 / (1 + x[0] ** 2)),
    "powers": lambda x, t: (x[0] ** 3, x[0] ** -2, abs(x[1]) ** 0.5, t**1.7, 2 ** x[2], x[0] ** 11),
    "rounding": lambda x, t: (int(x[0]), round(x[1]), math.floor(x[2]), math.ceil(t), np.rint(t)),
    "remainders": lambda x, t: (x[0] % 0.7, x[1] // 0.3, *divmod(x[2], -0.4), 5 % (t + 1)),
    "math": lambda x, t: (math.exp(x[0]), math.log(t), math.log(t, 3), cosine(x[1]), math.pi),
    "libm": lambda x, t: (math.erf(x[0]), math.atan2(x[1], x[2]), math.gamma(t), math.tan(x[0])),
    "lengths": lambda x, t: (math.hypot(*x), math.dist(x, RATES), np.linalg.norm(x), math.fsum(x)),
    "numpy": lambda x, t: (np.sin(x[0]), np.sign(x[1]), np.maximum(x[2], 0), np.float64(2) * t),
    "choices": lambda x, t: (np.clip(x[0], -1, 1), np.where(x[1] > 0, t, 2), np.max(x), np.abs(t)),
    "scipy": lambda x, t: (special.expit(x[0]), special.ndtr(x[1]), special.gammaln(t)),
    "arrays": lambda x, t: -MATRIX @ np.array(x) + np.tanh(x) * t + np.mean(x) + MATRIX.sum(),
    "dot": lambda x, t: np.dot(RATES, x) + np.sum(np.asarray(x, dtype=float) ** 2),
    "constant algebra": lambda x, t: np.linalg.cholesky(np.array([[2, 1], [1, 2]])) @ x[:2],
    "filled array": fills,
    "builtins": lambda x, t: (max(x), min(x[0], 0, t), sum(x), abs(x[0]), float(x[0] > 0), len(x)),
    "sorted": lambda x, t: sorted(x),
    "quantifiers": lambda x, t: (any(v > 1 for v in x), all(v > -1 for v in x)),
    "logic": lambda x, t: (x[0] > 0 and x[1] < 1) or not -1 < x[2] <= t,
    "bit logic": lambda x, t: ((x[0] > 0) & (x[1] > 0) | (t > 1)) * 3 + (x[2] > 0),
    "membership": lambda x, t: round(x[0]) in (0, 2),
    "type tests": lambda x, t: (isinstance(x[0], float), isinstance(RATES, list), type(t) is float),
    "ints and floats": lambda x, t: (1, x[0]) if x[1] > 0 else (0.5, 2),
    "lists": lambda x, t: [RATES[1] * x[0], *RATES, sum(RATES), ROWS[2][1]],
    "generator": lambda x, t: tuple(rate * v for rate, v in zip(RATES, x, strict=True)),
    "lookups": lambda x, t: (RATES[int(x[0]) % 3], LONG[int(x[1] * 5)], x[int(t)], RATES[t > 1]),
    "nested lookups": lambda x, t: (*ROWS[int(t)], ROWS[int(t)][x[0] > 0], MATRIX[int(t), 1]),
    "column": lambda x, t: MATRIX[:, int(t)],
    "local table": lambda x, t: (0.3, 0.4, 0.5)[which(x[0])],
    "dict": lambda x, t: SETTINGS["gain"] * max(x[0], SETTINGS["limits"][0]) + SETTINGS[int(t)],
    "interpolation": lambda x, t: (np.interp(x[0], [-1, 0, 2], RATES), np.interp(t, LONG, LONG)),
    "namespace": lambda x, t: SPACE.gain * SPACE.shape(x[0]) + PAIR.high,
    "method": lambda x, t: SPRING.force(x[0]),
    "callable object": Spring(3),
    "class functions": lambda x, t: (Spring.bend(x[0]), Spring.twice(t)),
    "whole numbers": lambda x, t: (math.factorial(int(5 * t)), (x[0] // 1 / 2).is_integer()),
    "super": Damped(3),
    "partial": functools.partial(lambda x, t, gain: gain * math.sin(x[0]), gain=2),
    "helpers": lambda x, t: sum(clip(v * k, high=2) for v in x for k in range(1, 20)),
    "helper that mutates": appends,
    "recursion": lambda x, t: chebyshev(5, x[0]),
    "closure": closure(2, [1, 3]),
    "local import": imports,
    "numba helper": lambda x, t: jitted(x[0]),
    "no source": eval("lambda x, t: math.sin(x[0]) * GAIN", {"math": math, "GAIN": 2}),
    "untaken NaN": lambda x, t: math.sqrt(x[0]) if x[0] > 0 else math.log(-x[0]),
    "long loop": lambda x, t: functools.reduce(lambda y, _: y * 0.999 + t, range(1500), x[0]),
}
BY_NUMBA = {
    "poisson": poisson,
    "settings": loops_over_settings,
    "while": halvings,
    "range": sums_a_range,
    "bits": lambda x, t: int(abs(x[0]) * 10) & 3,
    "matrix": lambda x, t: ((1, (0.3, 0.4, 0.5)[int(t)]), (x[0], 2)),
}


def staged(function):
    return Staged("f", function, ((0.5, 0.5, 0.5), 0.5), fits=lambda shape: True)


def points(n=300):
    rng = np.random.default_rng(1)
    return np.column_stack([rng.uniform(-3, 3, (n, 3)), rng.uniform(0.01, 2.99, n)])


def compiled_values(function, table):
    stage = staged(function)
    return in_lanes(lambda *a: list(np.array(stage(a[:3], a[3]), object).ravel()), *table.T)


@pytest.mark.parametrize("name", TRACED | BY_NUMBA)
def test_compiled_equals_python(name):
    function, table = (TRACED | BY_NUMBA)[name], points()
    expected = [np.ravel(function(tuple(row[:3]), row[3])) for row in table.tolist()]
    np.testing.assert_allclose(compiled_values(function, table), expected, rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize("name", TRACED)
def test_traced_without_numba(name):
    assert staged(TRACED[name])._foreign is None


def branch(condition, a, b):
    return lambda x: a(x) if condition(x) > 0 else b(x)


def combine(op, a, b):
    return lambda x: op(a(x), b(x))


leaves = st.builds(operator.itemgetter, st.integers(0, 2)) | st.builds(
    lambda c: lambda x: c, st.integers(-3, 3) | st.floats(-3, 3)
)
operators = st.sampled_from([operator.add, operator.sub, operator.mul, operator.lt, min, max])
formulas = st.recursive(
    leaves,
    lambda parts: (
        st.builds(combine, operators, parts, parts) | st.builds(branch, parts, parts, parts)
    ),
    max_leaves=12,
)


@seeded
@given(formulas)
def test_random_formulas_give_pythons_bits(formula):
    table = points(70)
    expected = [float(formula(row)) for row in table.tolist()]
    assert compiled_values(lambda x, t: formula(x), table)[:, 0].tolist() == expected


def checked_root(x, t):
    if x[0] < 0:
        raise ValueError(f"{x[0]:.2f} is negative")
    return math.sqrt(x[0]), 1


def checked_loop(x, t):
    if x[0] < 0:
        raise ValueError
    return sums_a_range(x, t)


@pytest.mark.parametrize(
    "function",
    [
        checked_root,
        checked_loop,
        lambda x, t: LONG[0 if x[0] > 0 else int(x[0] * 1e12)],
        lambda x, t: 1 if RATES[int(x[0] < 0) * 3] > 0 else 2,
        lambda x, t: max(0, math.sqrt(x[0])),
        lambda x, t: 0 if logarithm(x[0]) > 0 else 1,
    ],
)
def test_nan_where_python_raises(function):
    table = points()
    np.testing.assert_array_equal(
        np.isnan(compiled_values(function, table)).all(1), table[:, 0] < 0
    )


@pytest.mark.parametrize(
    "function",
    [
        lambda x, t: x[0] * x[1] / (4 + x[2]) - abs(x[0]),
        lambda x, t: math.exp(x[0]) * math.sin(x[1]) + math.cos(x[2]) * math.tanh(x[0]),
        lambda x, t: math.log(4 + x[0]) + (4 + x[1]) ** x[2] + math.hypot(*x) + x[0] % 0.9,
        lambda x, t: math.sqrt(x[0]) if x[0] > 0 else min(x[1], -x[2]) + math.floor(x[0]),
        lambda x, t: math.atan2(x[0], x[1]) + math.erf(x[2]),
        lambda x, t: sums_a_range(x, t)[0] + x[1] ** 2,
    ],
)
def test_gradient(function):
    table, stage, h = points(), staged(function), 1e-7
    slopes = in_lanes(
        lambda *a: [gradient(stage(a[:3], a[3]), a[:3]).get(i, 0) for i in range(3)], *table.T
    )
    expected = [
        [(function(tuple(x + e), t) - function(tuple(x - e), t)) / (2 * h) for e in h * np.eye(3)]
        for x, t in zip(table[:, :3], table[:, 3], strict=True)
    ]
    np.testing.assert_allclose(slopes, expected, rtol=1e-4, atol=1e-5)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_a_step_is_made_of_vector_instructions():
    model = diffusion(drift=lambda x, t: (math.tanh(x[0]) if t < 1 else math.exp(-x[0]),))
    assembly = Compiled(model).kernel.assembly()
    assert re.search(r"mulpd", assembly)
    assert not re.search(r"(mul|add|div|sqrt)sd|call", assembly)

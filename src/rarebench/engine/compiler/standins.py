"""Versions of Python's, `math`'s and NumPy's functions that also take symbolic numbers."""

import builtins
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from rarebench.engine.compiler.expression import (
    BOOL,
    Expr,
    call,
    cast,
    intrinsic,
    is_finite,
    maximum,
    minimum,
    power,
    select,
    sqrt,
    total,
)
from rarebench.engine.compiler.tables import Array, interpolate

Function = Callable[..., Any]
partial = functools.partial


def _hypot(*sides: Any) -> Expr:
    return functools.reduce(partial(call, "hypot"), sides) if sides[1:] else abs(sides[0])


def _log(x: Any, base: Any = None) -> Expr:
    return call("log", x) if base is None else call("log", x) / call("log", base)


def _sign(x: Expr) -> Expr:
    return select(x > 0, 1, select(x < 0, -1, x))


def _clip(x: Any, low: Any, high: Any) -> Any:
    x = x if low is None else maximum(x, low)
    return x if high is None else minimum(x, high)


_TRIGONOMETRY = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_C_FUNCTIONS = ("exp", "exp2", "expm1", "log1p", "log2", "log10", "cbrt", "erf", "erfc", "lgamma")
# By the name that `math`, NumPy or `scipy.special` gives the function.
_SCALAR: dict[str, Function] = {
    **{name: partial(call, name) for name in (*_TRIGONOMETRY, *_C_FUNCTIONS, "fmod")},
    **{
        prefix + name: partial(call, "a" + name)
        for name in (*_TRIGONOMETRY, "tan2")
        for prefix in ("a", "arc")
    },
    **{
        name: partial(intrinsic, name)
        for name in ("sqrt", "fabs", "floor", "ceil", "trunc", "rint", "copysign")
    },
    **dict.fromkeys(("pow", "power", "float_power"), power),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * (180 / math.pi)),
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * (math.pi / 180)),
    "absolute": abs,
    "log": _log,
    "hypot": _hypot,
    "maximum": maximum,
    "minimum": minimum,
    "fmax": lambda a, b: select((a > b) | (b != b), a, b),
    "fmin": lambda a, b: select((a < b) | (b != b), a, b),
    "sign": _sign,
    "heaviside": lambda x, middle: select(x == 0, middle, (_sign(x) + 1) / 2),
    "square": lambda x: x * x,
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == math.inf,
    "isfinite": is_finite,
    "logical_and": lambda a, b: cast(a, BOOL) & cast(b, BOOL),
    "logical_or": lambda a, b: cast(a, BOOL) | cast(b, BOOL),
    "logical_not": lambda a: ~cast(a, BOOL),
    "logaddexp": lambda a, b: maximum(a, b) + call("log1p", call("exp", -abs(a - b))),
    "gamma": partial(call, "tgamma"),
    "gammaln": partial(call, "lgamma"),
    "expit": lambda x: 1 / (1 + call("exp", -x)),
    "ndtr": lambda x: call("erfc", x * -math.sqrt(0.5)) / 2,
}


def is_symbolic(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object
    return isinstance(value, Expr) or (
        isinstance(value, tuple | list) and any(map(is_symbolic, value))
    )


def _if_symbolic(original: Function, symbolic: Function) -> Function:
    def stand_in(*args: Any, **keywords: Any) -> Any:
        chosen = symbolic if is_symbolic([*args, *keywords.values()]) else original
        return chosen(*args, **keywords)

    return stand_in


def _elementwise(original: Function, symbolic: Function) -> Function:
    def over_arrays(*args: Any) -> Any:
        result = np.frompyfunc(_if_symbolic(original, symbolic), len(args), 1)(*args)
        return result.view(Array) if isinstance(result, np.ndarray) else result

    return _if_symbolic(original, over_arrays)


def _extreme(original: Function, pairwise: Function) -> Function:
    def stand_in(*args: Any, **keywords: Any) -> Any:
        values = list(args[0] if len(args) == 1 else args)
        if keywords or not any(isinstance(value, Expr) for value in values):
            return original(values, **keywords)
        return functools.reduce(pairwise, values)

    return stand_in


def _quantifier(original: Function, pairwise: Function) -> Function:
    def symbolic(values: list[Any]) -> Expr:
        return functools.reduce(pairwise, [cast(value, BOOL) for value in values])

    return lambda values: _if_symbolic(original, symbolic)(list(values))


def _array_maker(original: Function, copies: bool) -> Function:
    """Arrays of floats become arrays of objects, where they hold or may be given the state."""

    def stand_in(first: Any, dtype: Any = None) -> Any:
        dtype = _TYPES.get(id(dtype), dtype)
        if (dtype is None or np.dtype(dtype) == float) and (not copies or is_symbolic(first)):
            dtype = object
        return original(first, dtype=dtype).view(Array)

    return stand_in


def _isinstance(value: Any, kinds: Any) -> bool:
    kinds = tuple(_TYPES.get(id(k), k) for k in (kinds if isinstance(kinds, tuple) else [kinds]))
    if isinstance(value, Expr):
        value = True if value.kind == BOOL else 0.0
    return isinstance(value, kinds)


_float = _if_symbolic(float, cast)
_int = _if_symbolic(int, lambda x: cast(x) if x.kind == BOOL else intrinsic("trunc", x))
_TYPES = {id(_float): float, id(_int): int}
_max, _min = _extreme(max, maximum), _extreme(min, minimum)
_any, _all = _quantifier(any, operator.or_), _quantifier(all, operator.and_)

BUILTINS: dict[str, Any] = {
    **vars(builtins),
    "float": _float,
    "int": _int,
    "max": _max,
    "min": _min,
    "any": _any,
    "all": _all,
    "isinstance": _isinstance,
    "type": _if_symbolic(type, lambda x: _float if isinstance(x, Expr) else type(x)),
}

_SYMBOLIC: dict[Any, Function] = {
    math.fsum: total,
    math.dist: lambda p, q: _hypot(*(a - b for a, b in zip(p, q, strict=True))),
    np.float64: cast,
    np.int64: _int,
    np.max: lambda values: _max(np.ravel(values)),
    np.min: lambda values: _min(np.ravel(values)),
    np.any: lambda values: _any(np.ravel(values)),
    np.all: lambda values: _all(np.ravel(values)),
    np.round: _elementwise(np.round, round),
    np.where: _elementwise(lambda c, a, b: a if c else b, select),
    np.clip: _elementwise(np.clip, _clip),
    np.interp: interpolate,
    np.linalg.norm: lambda values: sqrt(total(x * x for x in np.ravel(values))),
}
_OTHERS: dict[int, Function] = {
    **{id(original): _if_symbolic(original, ours) for original, ours in _SYMBOLIC.items()},
    **{id(make): _array_maker(make, copies=True) for make in (np.array, np.asarray)},
    **{id(make): _array_maker(make, copies=False) for make in (np.zeros, np.ones)},
    **{id(make): _array_maker(make, copies=False) for make in (np.zeros_like, np.ones_like)},
    id(np.empty): _array_maker(np.zeros, copies=False),
    id(np.empty_like): _array_maker(np.zeros_like, copies=False),
    **{id(getattr(builtins, name)): BUILTINS[name] for name in ("float", "int", "max", "min")},
}
_TYPES |= {id(_OTHERS[id(kind)]): kind for kind in (np.float64, np.int64)}


def stand_in_for(function: Any) -> Function | None:
    if isinstance(function, np.ufunc) and function.__name__ in _SCALAR:
        return _elementwise(function, _SCALAR[function.__name__])
    if getattr(function, "__self__", None) is math and function.__name__ in _SCALAR:
        return _if_symbolic(function, _SCALAR[function.__name__])
    return _OTHERS.get(id(function))

"""Versions of Python's, `math`'s and NumPy's functions that also take symbolic numbers."""

import builtins
import functools
import math
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from rarebench.engine.compiler.expression import (
    BOOL,
    Expr,
    call,
    cast,
    current_path,
    intrinsic,
    is_finite,
    maximum,
    minimum,
    power,
    select,
    sqrt,
    total,
)
from rarebench.engine.compiler.tables import Array, List, assignable, interpolate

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


def _is_close(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Expr:
    return abs(a - b) <= maximum(rel_tol * maximum(abs(a), abs(b)), abs_tol)


_HUGE = sys.float_info.max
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
    "factorial": lambda n: round(call("tgamma", n + 1)),
    "gammaln": partial(call, "lgamma"),
    "expit": lambda x: 1 / (1 + call("exp", -x)),
    "ndtr": lambda x: call("erfc", x * -math.sqrt(0.5)) / 2,
}


def is_symbolic(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(is_symbolic, value.flat))
    return isinstance(value, Expr) or (
        isinstance(value, tuple | list) and any(map(is_symbolic, value))
    )


def _if_symbolic(original: Function, symbolic: Function) -> Function:
    def stand_in(*args: Any, **keywords: Any) -> Any:
        if is_symbolic([*args, *keywords.values()]):
            return assignable(symbolic(*args, **keywords))
        keywords = {name: _plain(value) for name, value in keywords.items()}
        return assignable(original(*map(_plain, args), **keywords))

    return stand_in


def _plain(value: Any) -> Any:
    """Undoes `assignable` and the stand-ins for types, for libraries that need the real thing."""
    if not isinstance(value, Array):
        return _real_type(value)
    return np.asarray(value, float if value.dtype == object else None)


def _raising(name: str, symbolic: Function) -> Function:
    """`math` raises where NumPy gives NaN, which a comparison would hide."""

    def stand_in(*args: Any) -> Expr:
        value, path = symbolic(*args), current_path.get()
        if name.startswith(("sqrt", "log", "asin", "acos", "atanh", "pow", "gamma", "fmod")):
            path.raise_if(value != value, ValueError)
        if path.catches and value.kind != BOOL:  # elsewhere, infinity is a fair answer
            path.raise_if(abs(value) == math.inf, ValueError if "log" in name else OverflowError)
        return value

    return stand_in


def _elementwise(original: Function, symbolic: Function) -> Function:
    def over_arrays(*args: Any) -> Any:
        return np.frompyfunc(_if_symbolic(original, symbolic), len(args), 1)(*args)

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


def _array(values: Any, dtype: Any = float) -> Any:
    return np.array(values, object if np.dtype(_real_type(dtype)) == float else dtype)


def _real_type(kind: Any) -> Any:
    return _TYPES.get(id(kind), kind)


def _isinstance(value: Any, kinds: Any) -> bool:
    kinds = tuple(_real_type(k) for k in (kinds if isinstance(kinds, tuple) else [kinds]))
    if isinstance(value, Expr):
        value = True if value.kind == BOOL else 0.0
    return isinstance(value, kinds)


_float = _if_symbolic(float, cast)
_int = _if_symbolic(int, lambda x: cast(x) if x.kind == BOOL else intrinsic("trunc", x))
_list = partial(List)
_TYPES = {id(_float): float, id(_int): int, id(_list): list}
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
    "list": _list,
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
    np.clip: lambda x, a_min, a_max: _elementwise(np.clip, _clip)(x, a_min, a_max),
    np.nan_to_num: _elementwise(
        np.nan_to_num, lambda x: select(x == x, _clip(x, -_HUGE, _HUGE), 0)
    ),
    np.array: _array,
    np.asarray: _array,
    math.isclose: _is_close,
    np.interp: interpolate,
    np.linalg.norm: lambda values: sqrt(total(x * x for x in np.ravel(values))),
}
_OTHERS: dict[int, Function] = {
    **{id(original): _if_symbolic(original, ours) for original, ours in _SYMBOLIC.items()},
    **{id(getattr(builtins, name)): BUILTINS[name] for name in ("float", "int", "max", "min")},
}
_TYPES |= {id(_OTHERS[id(kind)]): kind for kind in (np.float64, np.int64)}


def stand_in_for(function: Any) -> Function | None:
    if isinstance(function, np.ufunc) and function.__name__ in _SCALAR:
        return _elementwise(function, _SCALAR[function.__name__])
    if getattr(function, "__self__", None) is math and function.__name__ in _SCALAR:
        return _if_symbolic(function, _raising(function.__name__, _SCALAR[function.__name__]))
    if id(function) in _OTHERS:
        return _OTHERS[id(function)]
    is_numpys = str(getattr(function, "__module__", "")).startswith("numpy")
    if is_numpys and callable(function) and not isinstance(function, type | np.ufunc):
        return _if_symbolic(function, function)  # most work on arrays of objects as they are
    return None

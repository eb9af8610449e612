"""Checks of users' arguments, with messages that name the argument and what it should be."""

import difflib
import inspect
import itertools
import math
import secrets
from collections.abc import Callable, Collection, Iterable
from numbers import Integral, Real
from typing import Any


def number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if number(name, value) <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return float(value)


def fraction(name: str, value: Any) -> float:
    if not 0 < number(name, value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value}")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    """An integer, which may be written as a float such as 1e4."""
    is_integer = isinstance(value, Integral) and not isinstance(value, bool)
    if not (is_integer or number(name, value).is_integer()) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool) and getattr(value, "dtype", None) != "bool":
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def increasing(name: str, values: Iterable[Any]) -> list[float]:
    numbers = [number(f"{name}[{k}]", value) for k, value in enumerate(values)]
    for before, after in itertools.pairwise(numbers):
        if after <= before:
            raise ValueError(
                f"{name} must be increasing, but {after} follows {before}; "
                "sort them and drop any repeats"
            )
    return numbers


def seed(value: Any) -> int:
    """The seed that was given, or a new one."""
    return secrets.randbits(63) if value is None else whole("seed", value, least=0)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}; {suggest(value, choices)}")
    return value


def suggest(value: Any, choices: Collection[str]) -> str:
    if not choices:
        return "there are none"
    nearest = difflib.get_close_matches(str(value).lower(), choices, n=1)
    guess = f"did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}{'Choose' if nearest else 'choose'} from {', '.join(choices)}"


def function(name: str, value: Any, arguments: str) -> None:
    """`value` can be called with the comma-separated `arguments`."""
    if not callable(value):
        raise TypeError(f"{name} must be a function of ({arguments}), not {value!r}")
    try:
        inspect.signature(value).bind(*arguments.split(", "))
    except TypeError as error:
        raise TypeError(f"{name} must take the arguments ({arguments}): {error}") from None
    except ValueError:
        pass  # some built-in functions have no signature


def keywords(what: str, given: Iterable[str], target: Callable[..., Any]) -> None:
    """`target` takes all the `given` keywords."""
    parameters = inspect.signature(target).parameters.values()
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        for name in given:
            one_of(what, name, [parameter.name for parameter in parameters])

"""Prepares a user's function for a kernel: traced if it can be, and by Numba if not."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from traceback import walk_tb
from types import FrameType
from typing import Any, NamedTuple, Self

import numpy as np

from rarebench.engine.compiler import tables
from rarebench.engine.compiler.blocks import evaluate
from rarebench.engine.compiler.branches import FAULT, NEVER, without_branches
from rarebench.engine.compiler.expression import Expr, Untraceable, cast, is_scalar, select
from rarebench.engine.compiler.fallback import Foreign, compile_foreign
from rarebench.engine.compiler.kernel import load
from rarebench.engine.compiler.scope import Impure
from rarebench.engine.compiler.tracing import is_deliberate, is_traced, traceable

Shape = tuple[int, ...]


class _WrongShape(BaseException):
    pass


class Obstacle(NamedTuple):
    """What keeps a function off the vectors, and the user's line that holds it."""

    reason: str
    file: str | None = None
    line: int | None = None

    @classmethod
    def among(cls, frames: Iterable[tuple[FrameType, int]], reason: str) -> Self:
        """At the first of these frames that is the user's."""
        places = ((frame.f_code.co_filename, line) for frame, line in frames if is_traced(frame))
        return cls(reason, *next(places, (None, None)))


class Uncompilable(TypeError):
    obstacle: Obstacle


class Staged:
    """A function that maps expressions to an expression, or to tuples of them.

    It returns NaN wherever the user's function would raise. `example` is a call's arguments, and
    `fits` says whether a result has a shape that `expected` describes.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        example: Sequence[Any],
        fits: Callable[[Shape], bool] = lambda shape: shape == (),
        expected: str = "one number",
    ) -> None:
        self.name, self.function, self._fits = name, function, fits
        self._shape: Shape | None = None
        self._foreign: Foreign | None = None
        self.obstacle: Obstacle | None = None  # to tracing
        try:
            self._prepare(example)
        except _WrongShape as wrong:
            raise ValueError(f"{name} must return {expected}, but it returns {wrong}") from None
        except Impure as fault:
            raise ValueError(
                f"{name} {fault}. It must depend on its arguments alone: keep what changes in the "
                "state x, and take randomness from the model's noise (z and u, in a chain)"
            ) from None

    def _prepare(self, example: Sequence[Any]) -> None:
        symbols = _like(example, map(load, itertools.count()))
        try:
            self.outputs, again = self._trace(symbols), self._trace(symbols)
        except tables.SideEffect:
            raise Impure("changes a list, dict or object outside itself") from None
        except (Untraceable, Exception) as error:
            reason = str(error) if isinstance(error, Untraceable) else "it needs plain numbers"
            self.obstacle = Obstacle.among(reversed([*walk_tb(error.__traceback__)]), reason)
            self._foreign = self._compile(example, self.obstacle)
            self.outputs = self._foreign(_flat(symbols))
        else:
            if any(a is not b for a, b in zip(self.outputs, again, strict=True)):
                raise Impure("gives different results for the same arguments")

    def verify(self, calls: Sequence[Sequence[Any]]) -> None:
        """Neither compiler keeps all of Python's rules, so compare them on these arguments."""
        values = evaluate(self.outputs, np.array([_flat(call) for call in calls], float))
        expected = np.full(values.shape, np.nan)  # where Python has no answer, the run will say so
        with np.errstate(all="ignore"):
            for row, call in enumerate(calls):
                try:
                    expected[row] = _flat(self.function(*call))
                except (ArithmeticError, TypeError):
                    pass  # overflow and division by zero give infinity here; a float is an index
                except Exception as error:
                    if np.isfinite(values[row]).all():
                        raise self._raised(call, error) from error
            if (values == expected).all():
                return
            known = np.isfinite(expected)
            size = np.where(known, abs(expected), 0).max(axis=0)
            wrong = known & ~(abs(values - expected) <= 1e-6 * size + 1e-12)
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise ValueError(
                f"{self.name}{tuple(calls[row])} gives {expected[row, column]} in Python, but "
                f"{values[row, column]} once compiled. Compiled code differs on `is`, on sums of "
                "constant lists, on powers of integers, and where rounding or a NaN decides a "
                "test: rewrite that part with plain floats"
            )

    def _raised(self, call: Sequence[Any], error: Exception) -> ValueError:
        return ValueError(f"{self.name}{tuple(call)} raises {type(error).__name__}: {error}")

    def __call__(self, *args: Any) -> Any:
        outputs = self._foreign(_flat(args)) if self._foreign else self._trace(args)
        assert self._shape is not None
        return np.array(outputs, object).reshape(self._shape).tolist()

    def _trace(self, args: Sequence[Any], plain: Sequence[int] = ()) -> list[Expr]:
        symbols = [tables.Tuple(map(cast, a)) if isinstance(a, tuple) else cast(a) for a in args]
        function = traceable(self.function)
        raised: list[Exception] = []

        def follow_one_path() -> Any:
            try:
                return tuple(self._checked(function(*symbols, *plain)))
            except Exception as error:
                if not is_deliberate(error):
                    raise
                raised.append(error)
                return FAULT

        outputs, raises = without_branches(follow_one_path)
        if outputs is FAULT:
            raise raised[0]
        if raises is not NEVER:
            return [select(raises, np.nan, output) for output in outputs]
        return [output if isinstance(output, Expr) else cast(output) for output in outputs]

    def _checked(self, result: Any) -> list[Any]:
        shape = _shape(result)
        if shape is None or not self._fits(shape):
            raise _WrongShape(_describe(result))
        if self._shape not in (None, shape):
            raise _WrongShape(f"shape {self._shape} on one branch and {shape} on another")
        self._shape = shape
        return _flat(result)

    def _compile(self, example: Sequence[Any], obstacle: Obstacle) -> Foreign:
        try:
            result = self.function(*example)
        except Exception as error:
            raise self._raised(example, error) from error
        self._checked(result)
        assert self._shape is not None
        try:
            return compile_foreign(self.function, example, self._shape)
        except Exception as error:
            numbas = f"Numba says: {_gist(error)}"
            refusal = Uncompilable(
                f"cannot compile {self.name}. {_place(obstacle)}, {obstacle.reason}, "
                f"so it cannot be vectorised; and {numbas}\n"
                "Write it with arithmetic, `if`, loops, `math`, NumPy's scalar functions and "
                "helper functions of the same kind."
            )
            refusal.obstacle = obstacle._replace(reason=f"{obstacle.reason}, and {numbas}")
            raise refusal from None


def _flat(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, tuple | list) and is_scalar(value):
        return [value]
    entries = []
    for entry in value:
        if type(entry) is float or type(entry) is Expr:
            entries.append(entry)
        else:
            entries += _flat(entry)
    return entries


def _like(example: Any, entries: Iterator[Any]) -> Any:
    return next(entries) if is_scalar(example) else tuple(_like(e, entries) for e in example)


def _shape(value: Any) -> Shape | None:
    """None for anything but a number, or nested sequences of numbers with equal lengths."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if is_scalar(value):
        return ()
    if not isinstance(value, tuple | list):
        return None
    shapes = {_shape(entry) for entry in value} or {()}
    inner = shapes.pop()
    return None if shapes or inner is None else (len(value), *inner)


def _describe(value: Any) -> str:
    match _shape(value):
        case ():
            return "a bare number (a tuple of one needs its comma)"
        case (length,):
            return f"a sequence of length {length}"
        case None if isinstance(value, tuple | list):
            return "rows of unequal length, or entries that are no numbers"
        case None:
            return "None" if value is None else f"a {type(value).__name__}"
        case shape:
            return f"an array of shape {shape}"


def _place(obstacle: Obstacle) -> str:
    if obstacle.file is None:
        return "As it is written"
    return f"At line {obstacle.line} of {Path(obstacle.file).name}"


def _gist(error: Exception) -> str:
    """The line of Numba's long report that names the cause."""
    lines = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()
    causes = (line.strip() for line in lines if line.strip() and "Failed in" not in line)
    first = next(causes, type(error).__name__)
    return f"{first} {next(causes, '')}" if first.endswith(":") else first

"""Makes a user's function `(run, n, **options)` into a method like the built-in ones."""

import inspect
import traceback
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from rarebench import checks
from rarebench.engine import run as engine
from rarebench.methods.outcome import Estimator, Outcome
from rarebench.methods.suitability import Unsuitable
from rarebench.methods.users.run import Run, outcome_of
from rarebench.methods.users.workshop import Workshop
from rarebench.models.kinds import Function, Model
from rarebench.models.lookup import load_name

TAKEN = ("model", "models", "method", "name", "n", "replicates", "seed", "threads", "rtol")
# Where n is not known, an error that only some of these meet may be about n.
TRIAL_SIZES = (10_000, 100, 720_720)


@dataclass(frozen=True)
class UserMethod:
    """`options` are those that it is going to get, on which a refusal may depend."""

    function: Function
    name: str
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"{self} must be a function of (run, n), not {self.function!r:.60}")
        for option in self._parameters[2:]:
            if option.default is option.empty:
                raise TypeError(
                    f"{self} must take (run, n), and then only named options with defaults; "
                    f"{option} is not one"
                )
            if option.name in TAKEN:
                raise TypeError(f"{self} cannot have an option {option.name!r}: the name is taken")
        checks.function(self.name, self.function, "run, n")

    def __str__(self) -> str:
        return self.name

    def __call__(self, model: Model, **options: Any) -> Estimator:
        return self.estimator(model, Workshop(model, (self.defaults | options).values()), options)

    def estimator(self, model: Model, workshop: Workshop, options: Mapping[str, Any]) -> Estimator:
        def estimator(replicate: engine.Run, n: int) -> Outcome:
            run = Run(model, replicate, workshop)
            with self._blamed():
                return outcome_of(run, self.function(run, n, **options))

        return estimator

    @cached_property
    def defaults(self) -> dict[str, Any]:
        return {option.name: option.default for option in self._parameters[2:]}

    def objection(self, model: Model) -> str | None:
        """The function itself refuses by raising `Unsuitable` before its first operation."""
        try:
            self._preamble(model, TRIAL_SIZES[0], self.options)
        except Unsuitable as refusal:
            return str(refusal) or "it gives no reason"
        except (Exception, SystemExit):
            pass  # an error, which `rehearse` or the run itself reports
        return None

    def rehearse(self, model: Model, options: Mapping[str, Any]) -> None:
        """Raises what the function would before its first operation, whatever n is."""
        for n in TRIAL_SIZES[1:]:
            with suppress(Exception, SystemExit):
                return self._preamble(model, n, options)
        with self._blamed():
            self._preamble(model, TRIAL_SIZES[0], options)

    def _preamble(self, model: Model, n: int, options: Mapping[str, Any]) -> None:
        with suppress(_Begun):
            self.function(_Rehearsal(model), n, **options)

    @cached_property
    def _parameters(self) -> list[inspect.Parameter]:
        return list(inspect.signature(self.function).parameters.values())

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except CancelledError:
            raise
        except Unsuitable as refusal:
            raise Unsuitable(f"{self} does not suit this model: {refusal}") from refusal
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, TypeError | ValueError) else f"{type(error).__name__}: "
            raise ValueError(f"{self}{self._place(error)}: {kind}{error}") from error

    def _place(self, error: BaseException) -> str:
        """The last line of the function's file that led to the error, or else its first line."""
        if (code := getattr(_innermost(self.function), "__code__", None)) is None:
            return ""
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == code.co_filename]
        return f" ({Path(code.co_filename).name}, line {[code.co_firstlineno, *lines][-1]})"


Method = str | UserMethod  # a built-in one goes by its name


def find_method(method: Any, folder: Path = Path()) -> Method:
    """`method` is a function, or `file.py:name` with the file relative to `folder`, or a name."""
    if callable(method) and not isinstance(method, UserMethod):
        return UserMethod(method, _innermost(method).__name__)
    if isinstance(method, str) and ":" in method:
        file, _, attribute = method.rpartition(":")
        return UserMethod(load_name(folder / file, attribute, "method"), method)
    if isinstance(method, str) and method.endswith(".py"):
        raise ValueError(f"name the method within the file, as in {method}:my_method")
    return method


def _innermost(function: Any) -> Any:
    """The function that was written, under any decorator, `partial` or callable object."""
    function = inspect.unwrap(function)
    if isinstance(function, partial):
        return _innermost(function.func)
    return function if hasattr(function, "__name__") else function.__call__


class _Begun(BaseException):
    """Not an Exception, so that no handler in the user's function catches it."""


class _Rehearsal:
    """Stands for a run until the first operation."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def __getattr__(self, name: str) -> Any:
        getattr(Run, name)  # a misspelt operation is an error already
        raise _Begun

"""Expands the content of a study file into its cells."""

import inspect
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rarebench.models.catalogue import CATALOGUE
from rarebench.models.kinds import Model
from rarebench.models.lookup import find_model, load_name

if TYPE_CHECKING:
    from rarebench.methods.users.method import Method

AXES = ("models", "methods", "n")


@dataclass(frozen=True, eq=False)
class Choice:
    """A model with its parameters, or a method with its options."""

    name: str
    arguments: dict[str, Any]  # as written, which is how they are passed
    defaults: dict[str, Any]

    @cached_property
    def settings(self) -> dict[str, Any]:
        return _canonical(self.defaults | self.arguments)

    @cached_property
    def identity(self) -> str:
        """The same for 4 and 4.0, and for a default whether or not it is written."""
        return json.dumps([self.name, self.settings], sort_keys=True)

    def __str__(self) -> str:
        arguments = ", ".join(f"{name}={value}" for name, value in self.arguments.items())
        return f"{self.name}({arguments})" if arguments else self.name


@dataclass(frozen=True)
class Cell:
    model: Choice
    method: Choice
    n: int

    def __str__(self) -> str:
        return f"{self.method} on {self.model} with n={self.n}"


class Study:
    """The grid that a valid study file describes. `path` is that file."""

    def __init__(self, content: Mapping[str, Any], path: Path) -> None:
        self.path = path
        self.name: str = content["name"]
        self.seed = int(content.get("seed", 1))
        self.seeds = int(content["seeds"])
        self.paper: list[str] = axis(content.get("paper", []))
        self._built: dict[Choice, Model] = {}
        known: dict[str, Choice] = {}
        cells = (
            Cell(*cell)
            for grid in grids(content)
            for cell in itertools.product(
                _distinct(map(model_choices, grid["models"]), known),
                _distinct((method_choices(entry, path.parent) for entry in grid["methods"]), known),
                map(int, axis(grid["n"])),
            )
        )
        self.asked = list(dict.fromkeys(cells))
        self.models = list(dict.fromkeys(cell.model for cell in self.asked))
        self.methods = list(dict.fromkeys(cell.method for cell in self.asked))

    @cached_property
    def skipped(self) -> dict[tuple[Choice, Choice], str]:
        """Why, for each model and method that do not suit each other."""
        from rarebench.methods.suitability import objection  # imports Numba

        pairs = dict.fromkeys((cell.model, cell.method) for cell in self.asked)
        return {
            (model, method): reason
            for model, method in pairs
            if (reason := objection(self.build(model), resolved_method(method, self.path.parent)))
        }

    @cached_property
    def cells(self) -> list[Cell]:
        """Those that are run."""
        return [cell for cell in self.asked if (cell.model, cell.method) not in self.skipped]

    def build(self, model: Choice) -> Model:
        """One object for all the cells of a model, so that its file is loaded once."""
        if model not in self._built:
            self._built[model] = find_model(model.name, model.arguments, self.path.parent)
        return self._built[model]


def grids(content: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The axes of each grid. What a grid leaves out, it takes from the top of the file."""
    shared = {name: content[name] for name in AXES if name in content}
    return [shared | grid for grid in content.get("grids", [{}])]


def reference(value: Any) -> tuple[str, str] | None:
    """The two parts of `file.py:name`, if that is the form of the value."""
    found = re.fullmatch(r"(.+):(\w+)", value) if isinstance(value, str) else None
    return (found[1], found[2]) if found else None


@cache  # so that its file is not loaded again for each cell
def resolved_method(method: Choice, folder: Path) -> "Method":
    """The name of a built-in method, or the user's method that `file.py:name` stands for."""
    from rarebench.methods.users.method import find_method  # imports Numba

    found = find_method(method.name, folder)
    if isinstance(found, str):
        return found
    return replace(found, options=resolved_options(method, folder))


def resolved_options(method: Choice, folder: Path) -> dict[str, Any]:
    """The options, with the function that each `file.py:name` stands for."""
    return {
        name: load_name(folder / parts[0], parts[1]) if (parts := reference(value)) else value
        for name, value in method.arguments.items()
    }


def axis(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def model_choices(entry: Mapping[str, Any]) -> Iterator[Choice]:
    for name, arguments in _expand(entry):
        known = inspect.signature(CATALOGUE[name]).parameters.values() if name in CATALOGUE else ()
        yield Choice(name, arguments, {p.name: p.default for p in known if p.default != p.empty})


def method_choices(entry: Mapping[str, Any], folder: Path | None = None) -> Iterator[Choice]:
    """The defaults of a user's method are known only with the `folder` that its file is in."""
    from rarebench.methods import default_options  # imports Numba
    from rarebench.methods.users.method import find_method

    @cache
    def defaults(name: str) -> dict[str, Any]:
        if folder is None and reference(name):
            return {}
        return _writable(default_options(find_method(name, folder or Path())))

    for name, arguments in _expand(entry):
        yield Choice(name, arguments, defaults(name))


def _writable(defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Those that a study file could hold, in the form that it would give them."""
    kept = {}
    for name, value in defaults.items():
        with suppress(TypeError, ValueError):
            kept[name] = json.loads(json.dumps(value))
    return kept


def _expand(entry: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    for values in itertools.product(*map(axis, entry.values())):
        arguments = dict(zip(entry, values, strict=True))
        yield arguments.pop("name"), arguments


def _distinct(entries: Iterable[Iterator[Choice]], known: dict[str, Choice]) -> list[Choice]:
    """The first spelling of each choice stands for all the others."""
    choices = itertools.chain.from_iterable(entries)
    return list(dict.fromkeys(known.setdefault(choice.identity, choice) for choice in choices))


def _canonical(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _canonical(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_canonical(item) for item in value]
    if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53:
        return int(value)
    return value

"""Checks a study file before any job starts: its shape, then its models and methods."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match

from rarebench import checks
from rarebench.estimation import check_request
from rarebench.methods import check_options
from rarebench.methods.suitability import objection
from rarebench.models.lookup import find_model
from rarebench.study.document import Document, Key, read_document
from rarebench.study.grid import (
    AXES,
    Study,
    axis,
    grids,
    method_choices,
    model_choices,
    resolved_options,
)
from rarebench.study.paper.needs import unmet_need

MAX_CELLS = 100_000
MAX_RUNS = 10**8

Entries = dict[Key, dict[str, Any]]


def checked_study(path: Path, schema: Path) -> Study:
    document = read_document(path)
    check_schema(document, schema)
    _check_size(document)
    for i, grid in enumerate(grids(document.content)):
        models, methods = (_entries(document, grid, i, name) for name in ("models", "methods"))
        _check_methods(document, methods)
        _check_cells(document, models, methods)
    study = Study(document.content, path)
    if not study.cells:
        (model, method), reason = next(iter(study.skipped.items()))
        problem = f"no method suits any of its models. {method} on {model}: {reason}"
        raise document.error(["methods"], problem)
    if need := unmet_need(study):
        raise document.error(["paper"], need)
    return study


def check_schema(document: Document, schema: Path) -> None:
    """The schema's descriptions are worded to follow "must be"."""
    errors = list(Draft202012Validator(read_document(schema).content).iter_errors(document.content))
    # A misspelt key also makes a required one missing, and is the better thing to report.
    misspelt = [error for error in errors if error.validator == "additionalProperties"]
    if (error := best_match(misspelt or errors)) is None:
        return
    key, rule, value = error.absolute_path, error.schema, error.instance
    if error.validator == "additionalProperties":
        name = next(name for name in value if name not in rule["properties"])
        hint = checks.suggest(name, rule["properties"])
        raise document.error([*key, str(name)], f"unknown key; {hint}")
    if error.validator == "required":
        name = next(name for name in rule["required"] if name not in value)
        raise document.error(key, f"the key {name!r} is missing")
    if error.validator == "enum":
        raise document.error(key, f"unknown name {value!r}; {checks.suggest(value, rule['enum'])}")
    found = "empty" if value in (None, [], "") else f"{value!r:.60}"
    raise document.error(key, f"must be {rule['description']}, but is {found}")


def _check_size(document: Document) -> None:
    def count(entries: list[dict[str, Any]]) -> int:
        return sum(math.prod(len(axis(value)) for value in entry.values()) for entry in entries)

    cells = 0
    for i, grid in enumerate(grids(document.content)):
        if missing := [name for name in AXES if name not in grid]:
            raise document.error(["grids", i], f"the key {missing[0]!r} is missing")
        cells += count(grid["models"]) * count(grid["methods"]) * len(axis(grid["n"]))
    if cells > MAX_CELLS:
        raise document.error([], f"{cells:,} cells are over the limit of {MAX_CELLS:,}")
    if (runs := cells * int(document.content["seeds"])) > MAX_RUNS:
        raise document.error(["seeds"], f"{runs:,} runs are over the limit of {MAX_RUNS:,}")


def _entries(document: Document, grid: dict[str, Any], index: int, name: str) -> Entries:
    """A grid's models or methods, by their keys in the file."""
    inherited = grid[name] is document.content.get(name)
    home = (name,) if inherited else ("grids", index, name)
    return {(*home, i): entry for i, entry in enumerate(grid[name])}


def _check_methods(document: Document, methods: Entries) -> None:
    for key, entry in methods.items():
        for name in axis(entry["name"]):
            with _blame(document, *key, "name"):
                check_options(name, {})
            for option in sorted(entry.keys() - {"name"}):
                with _blame(document, *key, option):
                    check_options(name, {option: axis(entry[option])[0]})
        if any(axis(entry.get("entrances", False))):
            problem = "a study does not store entrance samples; use rb.estimate for them"
            raise document.error([*key, "entrances"], problem)


def _check_cells(document: Document, models: Entries, methods: Entries) -> None:
    choices = [(key, choice) for key, entry in methods.items() for choice in method_choices(entry)]
    for model_key, entry in models.items():
        for choice in model_choices(entry):
            with _blame(document, *model_key):
                model = find_model(choice.name, choice.arguments, document.path.parent)
            for key, method in choices:
                with _blame(document, *key, prefix=f"{method} on {choice}: "):
                    options = resolved_options(method, document.path.parent)
                    if not objection(model, method.name):
                        check_request(model, method.name, options)


@contextmanager
def _blame(document: Document, *key: str | int, prefix: str = "") -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        wants_list = isinstance(error, TypeError) and "list" in str(error)
        hint = ". A list is an axis of the grid; as one value, write it [[1, 2]]" * wants_list
        raise document.error(key, f"{prefix}{error}{hint}") from None

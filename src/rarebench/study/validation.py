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
from rarebench.models.lookup import find_model
from rarebench.study.document import Document, read_document
from rarebench.study.grid import Study, axis, method_choices, model_choices, resolved_options

MAX_CELLS = 100_000
MAX_RUNS = 10**8


def checked_study(path: Path, schema: Path) -> Study:
    document = read_document(path)
    check_schema(document, schema)
    _check_size(document)
    _check_methods(document)
    _check_cells(document)
    study = Study(document.content, path)
    if study.paper and (
        any(model.name != "brownian_bridge" for model in study.models)
        or {method.name for method in study.methods} != {"splitting", "i2s"}
    ):
        problem = "needs the model brownian_bridge, the methods splitting and i2s, and no others"
        raise document.error(["paper"], problem)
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

    content = document.content
    cells = count(content["models"]) * count(content["methods"]) * len(axis(content["n"]))
    if cells > MAX_CELLS:
        raise document.error([], f"{cells:,} cells are over the limit of {MAX_CELLS:,}")
    if (runs := cells * int(content["seeds"])) > MAX_RUNS:
        raise document.error(["seeds"], f"{runs:,} runs are over the limit of {MAX_RUNS:,}")


def _check_methods(document: Document) -> None:
    for i, entry in enumerate(document.content["methods"]):
        for name in axis(entry["name"]):
            with _blame(document, "methods", i, "name"):
                check_options(name, {})
            for option in sorted(entry.keys() - {"name"}):
                with _blame(document, "methods", i, option):
                    check_options(name, {option: axis(entry[option])[0]})
        if any(axis(entry.get("entrances", False))):
            problem = "a study does not store entrance samples; use rb.estimate for them"
            raise document.error(["methods", i, "entrances"], problem)


def _check_cells(document: Document) -> None:
    content = document.content
    methods = [(j, c) for j, entry in enumerate(content["methods"]) for c in method_choices(entry)]
    for i, entry in enumerate(content["models"]):
        for choice in model_choices(entry):
            with _blame(document, "models", i):
                model = find_model(choice.name, choice.arguments, document.path.parent)
            for j, method in methods:
                with _blame(document, "methods", j, prefix=f"{method} on {choice}: "):
                    options = resolved_options(method, document.path.parent)
                    check_request(model, method.name, options)


@contextmanager
def _blame(document: Document, *key: str | int, prefix: str = "") -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        wants_list = isinstance(error, TypeError) and "list" in str(error)
        hint = ". A list is an axis of the grid; as one value, write it [[1, 2]]" * wants_list
        raise document.error(key, f"{prefix}{error}{hint}") from None

"""Checks a study file before any job starts: its shape, then its models and methods."""

import math
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from traceback import walk_tb
from typing import Any

from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match

from rarebench import checks
from rarebench.estimation import check_request
from rarebench.methods import check_options
from rarebench.study.document import Document, Key, StudyError, read_document
from rarebench.study.grid import (
    AXES,
    Choice,
    Study,
    axis,
    grids,
    reference,
    resolved_method,
    resolved_options,
)
from rarebench.study.paper.needs import unmet_need
from rarebench.study.sampling import most_telling_first

MAX_CELLS = 100_000
MAX_RUNS = 10**8
# Methods are tried on models, which compiles them, until the check has taken this long.
SECONDS, LEAST_SECONDS = 7.0, 2.0

Entries = dict[Key, dict[str, Any]]


def checked_study(path: Path, schema: Path) -> Study:
    start = time.monotonic()
    document = read_document(path)
    check_schema(document, schema)
    _check_size(document)
    models, methods = (_entries(document, name) for name in ("models", "methods"))
    _check_methods(document, methods)
    study = Study(document.content, path)
    for model in study.models:
        with _blame_choice(document, models, model):
            study.build(model)
    for method in study.methods:
        with _blame_choice(document, methods, method):
            resolved_options(method, path.parent)
    if not study.cells:
        (model, method), reason = next(iter(study.skipped.items()))
        problem = f"no method suits any of its models. {method} on {model}: {reason}"
        raise document.error(["methods"], problem)
    if need := unmet_need(study):
        raise document.error(["paper"], need)
    _try_pairs(document, study, methods, max(start + SECONDS, time.monotonic() + LEAST_SECONDS))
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
    quoted = isinstance(value, str) and re.fullmatch(r"[\d.]+(e[+-]?\d+)?", value)
    hint = "; write it without quotes" if quoted else ""
    raise document.error(key, f"must be {rule['description']}, but is {found}{hint}")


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


def _entries(document: Document, name: str) -> Entries:
    """The models or the methods of all the grids, by their keys in the file."""
    entries: Entries = {}
    for index, grid in enumerate(grids(document.content)):
        inherited = grid[name] is document.content.get(name)
        home = (name,) if inherited else ("grids", index, name)
        entries |= {(*home, i): entry for i, entry in enumerate(grid[name])}
    return entries


def _check_methods(document: Document, methods: Entries) -> None:
    @cache
    def check(name: str, *options: str) -> None:
        check_options(resolved_method(Choice(name, {}, {}), document.path.parent), options)

    for key, entry in methods.items():
        for name in axis(entry["name"]):
            with _blame(document, *key, "name"):
                check(name)
            for option in sorted(entry.keys() - {"name"}):
                with _blame(document, *key, option):
                    check(name, option)
            if not reference(name) and any(axis(entry.get("entrances", False))):
                problem = "a study does not store entrance samples; use rb.estimate for them"
                raise document.error([*key, "entrances"], problem)


def _try_pairs(document: Document, study: Study, methods: Entries, deadline: float) -> None:
    """Compiles methods with models until the deadline. The rest fail in their cells.

    So does a model whose own code raises, unless that leaves nothing to run.
    """
    folder = study.path.parent
    raised, passed = None, False
    for model, method in most_telling_first(study.cells):
        try:
            with _blame_choice(document, methods, method, prefix=f"{method} on {model}: "):
                options = resolved_options(method, folder)
                check_request(study.build(model), resolved_method(method, folder), options)
            passed = True
        except StudyError as error:
            if not _raises_by_itself(study, model):
                raise
            raised = raised or error
        if time.monotonic() > deadline:
            return
    if raised and not passed:
        raise raised


def _raises_by_itself(study: Study, model: Choice) -> bool:
    """Whether the code in the user's file raises even under the plainest method."""
    file = str((study.path.parent / model.name.rpartition(":")[0]).resolve())
    try:
        check_request(study.build(model), "crude", {})
    except Exception as error:
        cause: BaseException | None = error
        while cause is not None:
            if any(frame.f_code.co_filename == file for frame, _ in walk_tb(cause.__traceback__)):
                return True
            cause = cause.__cause__
    return False


@contextmanager
def _blame(document: Document, *key: str | int) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise document.error(key, error) from None


@contextmanager
def _blame_choice(
    document: Document, entries: Entries, choice: Choice, prefix: str = ""
) -> Iterator[None]:
    """Points at the choice's entry, or at the one argument of it that the error names."""
    try:
        yield
    except Exception as error:
        is_ours = isinstance(error, ValueError | TypeError)
        problem = str(error) if is_ours else f"{type(error).__name__}: {error}"
        key = next(key for key, entry in entries.items() if _gives(entry, choice))
        words = re.findall(r"[\w-]+", problem.partition(";")[0])  # advice names other arguments
        named = [name for name in choice.arguments if name in words]
        wants_list = isinstance(error, TypeError) and "list" in problem
        hint = ". A list is an axis of the grid; as one value, write it [[1, 2]]" * wants_list
        place = (*key, *named) if len(named) == 1 else key
        raise document.error(place, f"{prefix}{problem}{hint}") from None


def _gives(entry: dict[str, Any], choice: Choice) -> bool:
    written = {"name": choice.name, **choice.arguments}
    return entry.keys() == written.keys() and all(written[k] in axis(entry[k]) for k in entry)

"""Lets a study write a name with capitals, hyphens or spaces: `Brownian-Bridge`, `I2S`.

It runs before the file is checked, so it leaves alone whatever it does not know.
"""

import ast
import inspect
import re
import unicodedata
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

KEYS = ("name", "seed", "seeds", "n", "models", "methods", "grids", "paper")
PATHS = ("store",)  # every other built-in option or parameter that is a word is in lower case

Place = tuple[str | int, ...]


class SameKey(Exception):
    """Holds the key of a mapping, and then two spellings of one key in it."""


def fold(name: str) -> str:
    return re.sub(r"[\s\u2010-\u2013-]", "_", unicodedata.normalize("NFKC", name).strip().lower())


def respelt(content: Any, folder: Path) -> Any:
    """`folder` holds the user's own files."""
    definitions = cache(lambda file: _definitions(folder / file))

    def grid(written: Any, place: Place) -> Any:
        if not isinstance(written, dict):
            return written
        found = _keyed(written, KEYS, place)
        for key, items in found.items():
            if key == "grids" and isinstance(items, list):
                found[key] = [grid(item, (*place, key, i)) for i, item in enumerate(items)]
            elif key in ("models", "methods") and isinstance(items, list):
                found[key] = [entry(item, key, (*place, key, i)) for i, item in enumerate(items)]
            elif key == "paper":
                found[key] = _each(_word, items)
        return found

    def entry(written: Any, kind: str, place: Place) -> Any:
        if not isinstance(written, dict):
            return written
        arguments: list[str] = []
        own = False

        def name(text: str) -> str:
            nonlocal own
            file, colon, last = text.rpartition(":")
            if not colon and all(fold(word) == word for word in map(str, [text, *written])):
                return text  # without importing the methods
            known = definitions(file) if colon else _built_in(kind)
            last = _match(last, known)
            own = own or bool(colon)
            arguments.extend(known.get(last, ()))
            return f"{file}{colon}{last}"

        # A user's function may have a parameter `Name` besides.
        title = "name" if "name" in written else _match("name", list(map(str, written)))
        named = {title: _each(name, written[title])} if title in written else {}
        found = _keyed(written | named, arguments + ["name"] * (title != "name"), place)
        plain = ("name", *PATHS)
        return {k: v if own or k in plain else _each(_word, v) for k, v in found.items()}

    return grid(content, ())


def _match(written: Any, known: Collection[str]) -> Any:
    """The one known name that is meant, if there is one."""
    if not isinstance(written, str) or written in known:
        return written
    meant = {name for name in known if fold(name) == fold(written)}
    return meant.pop() if len(meant) == 1 else written


def _keyed(mapping: dict[Any, Any], known: Collection[str], place: Place) -> dict[Any, Any]:
    written: dict[Any, Any] = {}
    for key in mapping:
        if (first := written.setdefault(_match(key, known), key)) is not key:
            raise SameKey(*place, first, key)
    return {name: mapping[key] for name, key in written.items()}


def _each(change: Callable[[str], str], axis: Any) -> Any:
    if isinstance(axis, list):
        return [change(value) if isinstance(value, str) else value for value in axis]
    return change(axis) if isinstance(axis, str) else axis


def _word(text: str) -> str:
    return fold(text) if re.fullmatch(r"[A-Za-z][\w -]*", text) else text


@cache
def _built_in(kind: str) -> dict[str, list[str]]:
    """The arguments of each model, or of each method."""
    from rarebench.methods import METHODS, STATIC_VERSIONS  # imports Numba
    from rarebench.models.catalogue import CATALOGUE

    found: dict[str, list[str]] = {}
    for functions in [CATALOGUE] if kind == "models" else [METHODS, STATIC_VERSIONS]:
        for name, function in functions.items():
            found.setdefault(name, []).extend(inspect.signature(function).parameters)
    return found


def _definitions(path: Path) -> dict[str, list[str]]:
    """The names in a user's file, each with its arguments. The file is read, and not run."""
    found: dict[str, list[str]] = {}
    with suppress(OSError, SyntaxError, ValueError):  # whoever loads it will say so
        tree = ast.parse(path.read_bytes() if path.is_file() else "")
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                found[node.id] = []
            elif isinstance(node, ast.alias | ast.ClassDef | ast.FunctionDef):
                found[getattr(node, "asname", None) or node.name] = []
        for node in tree.body:
            if isinstance(node, ast.FunctionDef) and not node.args.kwarg:  # which takes any name
                found[node.name] = [one.arg for one in (*node.args.args, *node.args.kwonlyargs)]
    return {} if "*" in found else found

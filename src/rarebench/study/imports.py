"""What a user's file imports, as read from its source: other files of theirs, and libraries."""

import ast
import site
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import packages_distributions, version
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from rarebench.study.storage import NUMERICAL_LIBRARIES

WATCHED_ANYWAY = {"rarebench", *NUMERICAL_LIBRARIES, *sys.stdlib_module_names}
INSTALLED = [Path(f).resolve() for f in (*site.getsitepackages(), site.getusersitepackages())]

_distributions = cache(packages_distributions)  # slow, and seldom needed


class Imports(NamedTuple):
    files: set[Path]
    versions: list[str]


def imports_of(file: Path) -> Imports:
    """Follows the file's imports through its own folder, and any other that is no installation."""
    file = file.resolve()
    files: set[Path] = set()
    libraries: set[str] = set()
    waiting = [file]
    while waiting:
        path = waiting.pop()
        if path in files or not path.is_file():
            continue
        files.add(path)
        for base, parts in _statements(path):
            home = base or _home(parts[0], file.parent)
            if home is None:
                continue
            if home in INSTALLED:
                libraries.update(_distributions().get(parts[0], ()))
                continue
            for module in (home.joinpath(*parts[: i + 1]) for i in range(len(parts))):
                waiting += [module.with_name(f"{module.name}.py"), module / "__init__.py"]
    return Imports(files, sorted(f"{name} {version(name)}" for name in libraries))


def _statements(path: Path) -> Iterator[tuple[Path | None, list[str]]]:
    """The parts of each dotted name that the file imports, and the folder if it is relative."""
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):
        return  # whoever imports it will say so
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((None, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(path.parents):
            base = path.parents[node.level - 1] if node.level else None
            stem = node.module.split(".") if node.module else []
            yield from ((base, [*stem, alias.name]) for alias in node.names)


def _home(name: str, folder: Path) -> Path | None:
    """The folder that holds the top-level module of that name."""
    if (folder / f"{name}.py").is_file() or (folder / name / "__init__.py").is_file():
        return folder
    if name in WATCHED_ANYWAY:
        return None
    with suppress(ImportError, ValueError):
        if spec := find_spec(name):
            places = [*(spec.submodule_search_locations or ()), spec.origin]
            if places[0]:
                return Path(places[0]).parent.resolve()
    return folder

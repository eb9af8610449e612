"""Digests of everything that a result depends on, so that a change to any of it is noticed."""

import hashlib
import json
import os
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rarebench.study.grid import Cell, Choice, Study, reference
from rarebench.study.imports import imports_of
from rarebench.study.storage import NUMERICAL_LIBRARIES, checksum

PACKAGE = Path(__file__).parents[1]
ANALYSING = ("study", "plot")
ANALYSING_LIBRARIES = ("jinja2", "matplotlib", "pandas", "seaborn", "xarray")
# No run depends on these parts of the package, except on the files that follow.
APART = (*ANALYSING, "cli", "shipped", "workflow.py")
SIMULATING = tuple(f"study/{name}.py" for name in ("grid", "layout", "simulation", "snapshot"))


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:20]


def cell_keys(study: Study) -> dict[Cell, str]:
    """A run is determined by its cell's key and its replicate, whichever study or job made it."""
    cells = study.cells  # loads the users' files, which may extend the path that they import from
    library = library_key()

    @cache
    def code(file: Path) -> str:
        found = imports_of(file)
        return digest(checksum(file), _contents(found.files), found.versions)

    @cache
    def key(choice: Choice) -> str:
        return digest(choice.identity, sorted(map(code, _files(study, choice))))

    return {
        cell: digest(library, key(cell.model), key(cell.method), cell.n, study.seed)
        for cell in cells
    }


def library_key() -> str:
    names = (path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
    sources = [PACKAGE / n for n in names if n.parts[0] not in APART or n.as_posix() in SIMULATING]
    return digest(_contents(sources), [version(name) for name in NUMERICAL_LIBRARIES])


def analysis_key(study: Study) -> str:
    """Stands for what the results depend on besides the runs."""
    files = (path for folder in ANALYSING for path in (PACKAGE / folder).rglob("*"))
    sources = [path for path in files if "__pycache__" not in path.parts]
    return digest(_contents([study.path, *sources]), list(map(version, ANALYSING_LIBRARIES)))


def users_files(study: Study) -> dict[str, str]:
    """The checksum of each file of the user's that some run depends on, by its path."""
    named = {file for choice in (*study.models, *study.methods) for file in _files(study, choice)}
    return {str(path): checksum(path) for file in named for path in local_sources(file)}


def local_sources(file: Path) -> set[Path]:
    """The file, and the user's modules that it imports, directly or not."""
    return imports_of(file).files


def _files(study: Study, choice: Choice) -> list[Path]:
    """Those named as `file.py:name`. A model's parameter may look like that, and be plain text."""
    values = (choice.name, *choice.arguments.values())
    files = [study.path.parent / parts[0] for value in values if (parts := reference(value))]
    return [file for file in files if os.path.isfile(file)]  # noqa: PTH113 (any length will do)


def _contents(paths: Iterable[Path]) -> list[str]:
    # Without the paths, so that moving the checkout changes nothing.
    return sorted(map(checksum, filter(Path.is_file, paths)))  # an editor's lock may dangle

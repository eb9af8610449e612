"""Digests of everything that a result depends on, so that a change to any of it is noticed."""

import ast
import hashlib
import json
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rarebench.study.grid import Cell, Study, reference

PACKAGE = Path(__file__).parents[1]
NUMERICAL_LIBRARIES = ("llvmlite", "numba", "numpy", "scipy")
ANALYSING = ("study", "plot")
# In those folders, only these files can change a stored run.
SIMULATING = ("grid.py", "simulation.py", "storage.py")


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:20]


def cell_keys(study: Study) -> dict[Cell, str]:
    """A run is determined by its cell's key and its replicate, whichever study or job made it."""
    sources = [
        path
        for path in PACKAGE.rglob("*.py")
        if path.relative_to(PACKAGE).parts[0] not in ANALYSING or path.name in SIMULATING
    ]
    library = digest(_contents(sources), [version(name) for name in NUMERICAL_LIBRARIES])

    @cache
    def contents(file: str) -> list[str]:
        return _contents(local_sources(study.path.parent / file))

    def code(*values: Any) -> list[list[str]]:
        return sorted(contents(parts[0]) for value in values if (parts := reference(value)))

    models = {model: digest(model.identity, code(model.name)) for model in study.models}
    methods = {m: digest(m.identity, code(*m.arguments.values())) for m in study.methods}
    return {
        cell: digest(library, models[cell.model], methods[cell.method], cell.n, study.seed)
        for cell in study.cells
    }


def analysis_key(study: Study) -> str:
    """Stands for what the results depend on besides the runs."""
    sources = [path for folder in ANALYSING for path in (PACKAGE / folder).rglob("*.py")]
    return digest(_contents([study.path, *sources]))


def local_sources(file: Path) -> set[Path]:
    """The file, and the modules in its folder that it imports, directly or not."""
    file = file.resolve()
    found, waiting = set(), [file]
    while waiting:
        path = waiting.pop()
        if path not in found and path.is_file():
            found.add(path)
            for module in _imports(path, file.parent):
                waiting += [module.with_name(f"{module.name}.py"), module / "__init__.py"]
    return found


def _imports(path: Path, root: Path) -> Iterator[Path]:
    """Where each module that the file imports would be if it were local, less its suffix."""
    try:
        tree = ast.parse(path.read_bytes())
    except SyntaxError:
        return  # whoever imports it will say so
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            base, names = root, [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = path.parents[node.level - 1] if node.level else root
            names = [f"{node.module or ''}.{alias.name}" for alias in node.names]
        else:
            continue
        for parts in (name.split(".") for name in names):
            yield from (base.joinpath(*parts[: i + 1]) for i in range(len(parts)))


def _contents(paths: Iterable[Path]) -> list[str]:
    # Without the paths, so that moving the checkout changes nothing.
    files = filter(Path.is_file, paths)  # an editor's lock may be a dangling link
    return sorted(hashlib.sha256(file.read_bytes()).hexdigest() for file in files)

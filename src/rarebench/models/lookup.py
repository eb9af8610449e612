"""Finds a model by the name that a command line or a study gives it."""

import hashlib
import inspect
import sys
import traceback
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rarebench import checks
from rarebench.models.catalogue import CATALOGUE
from rarebench.models.kinds import Model

_folders: list[Path] = []  # those of the files loaded so far, the latest first


def find_model(name: str, parameters: Mapping[str, Any], folder: Path = Path()) -> Model:
    """`name` is in the catalogue, or is `file.py:name` with the file relative to `folder`."""
    if ":" in name:
        file, _, attribute = name.rpartition(":")
        found = load_name(folder / file, attribute)
    elif name.endswith(".py"):
        raise ValueError(f"name the model within the file, as in {name}:my_model")
    else:
        found = CATALOGUE[checks.one_of("model", name, CATALOGUE)]

    if isinstance(found, Model):
        if parameters:
            raise ValueError(
                f"{name} is a model, so it has no parameter {next(iter(parameters))!r}; "
                "to vary it, write a function that returns the model"
            )
        return found
    if not callable(found):
        raise TypeError(f"{name} is neither a model nor a function that returns one")
    checks.keywords(f"parameter of {name}", parameters, found)
    try:
        inspect.signature(found).bind(**parameters)
        model = found(**parameters)
    except Exception as error:
        raise ValueError(f"{name}: {_describe(error)}") from error
    if not isinstance(model, Model):
        raise TypeError(f"{name} must return a model, but it returned {model!r}")
    return model


def load_name(path: Path, attribute: str, kind: str = "model") -> Any:
    if not path.is_file():
        raise ValueError(f"there is no {kind} file {path}")
    path = path.resolve()
    module = types.ModuleType(f"rarebench_model_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up there
    _import_from(path.parent)
    try:
        # Compiled from source, since cached bytecode can miss an edit within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot load {path.name}: {_describe(error, path)}") from error
    names = [name for name in vars(module) if not name.startswith("__")]
    return getattr(module, checks.one_of(f"name in {path.name}", attribute, names))


def _import_from(folder: Path) -> None:
    """Lets a file import its own helper modules, and not their namesakes beside an earlier file."""
    namesakes = {entry.stem for entry in folder.iterdir()} - {"rarebench"}
    for name, module in list(sys.modules.items()):
        if (top := name.partition(".")[0]) in namesakes:
            file = Path(getattr(module, "__file__", None) or "none").with_suffix("")
            if any(file.is_relative_to(other / top) for other in _folders if other != folder):
                del sys.modules[name]
    _folders[:] = [folder, *(other for other in _folders if other != folder)]
    sys.path[:] = [e for e in sys.path if Path(e) not in _folders] + list(map(str, _folders))


def _describe(error: BaseException, path: Path | None = None) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [f"line {frame.lineno}: " for frame in frames if frame.filename == str(path)]
    kind = "" if isinstance(error, TypeError | ValueError) else f"{type(error).__name__}: "
    return f"{lines[-1] if lines else ''}{kind}{error}"

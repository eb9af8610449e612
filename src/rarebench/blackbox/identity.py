"""What a score depends on, as far as can be seen without calling it."""

import functools
import hashlib
import inspect
import shutil
import sysconfig
from collections.abc import Iterator, Mapping
from logging import Logger
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from rarebench.blackbox.program import Program

INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
DEEPEST = 12


def identity(score: Any) -> dict[str, str]:
    """A digest of each part, by name: the code, and the constants and helpers that it reaches."""
    return {
        name: hashlib.sha256(content).hexdigest()[:20]
        for name, content in _parts("score", score, (), {}, 0)
    }


def unchanged(before: dict[str, str], after: dict[str, str]) -> dict[str, str]:
    """What a call has changed, such as a counter or a log, is no part of the model."""
    changed = tuple(f"{name}." for name in before if before[name] != after.get(name))
    return {name: before[name] for name in before if not f"{name}.".startswith(changed)}


def _parts(
    name: str, value: Any, words: tuple[str, ...], seen: dict[Any, Any], depth: int
) -> Iterator[tuple[str, bytes]]:
    """`words` are the names in the code at hand, which say what it may take from a module."""
    if value is None or isinstance(value, Number | str | bytes | PurePath | np.generic):
        yield name, repr(value).encode()
    elif hasattr(type(value), "__array__"):
        array = np.asarray(value)
        content = repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
        yield name, repr(array.shape).encode() + content
    elif isinstance(value, set | frozenset):
        yield name, repr(sorted(map(repr, value))).encode()
    elif isinstance(value, Program):
        yield "the command", repr(value.command).encode()
        for word in (shutil.which(value.command[0]) or "", *value.command[1:]):
            if len(word) < 256 and Path(word).is_file():
                with Path(word).open("rb") as file:
                    yield f"the file {word}", hashlib.file_digest(file, "sha256").digest()
    elif (key := (id(value), isinstance(value, ModuleType) and words)) not in seen:
        seen[key] = name, value  # held, so that no other object takes its id
        content, children = _opened(value, words)
        if inspect.isfunction(value):
            words = tuple(_names(value.__code__))
        yield name, content
        for label, child in children.items() if depth < DEEPEST else ():
            yield from _parts(f"{name}.{label}", child, words, seen, depth + 1)
    else:  # a second name for one object, which may later be given to another
        yield name, seen[key][0].encode()


def _opened(value: Any, words: tuple[str, ...]) -> tuple[bytes, Mapping[Any, Any]]:
    """What the value itself is, and the values inside it."""
    label = getattr(value, "__name__", None)
    kind = (label if isinstance(label, str) else type(value).__name__).encode()
    if inspect.isfunction(value):
        cells = dict(zip(value.__code__.co_freevars, value.__closure__ or (), strict=True))
        inside = {name: _content(cell) for name, cell in cells.items()}
        if value.__code__.co_filename.startswith(INSTALLED):
            return kind, inside
        used = {n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__}
        defaults = {"defaults": (value.__defaults__, value.__kwdefaults__)}
        return _code(value.__code__), used | inside | defaults
    if inspect.ismethod(value):
        return kind, {"function": value.__func__, "self": value.__self__}
    if isinstance(value, functools.partial):
        return kind, {"function": value.func, "args": value.args, **value.keywords}
    if isinstance(value, Mapping):
        keyed = {k: v for k, v in value.items() if isinstance(k, str | Number | tuple)}
        # The keys are a part of their own, so that a call that adds one hides no other entry.
        return kind, {"(keys)": repr(list(keyed)), **keyed}
    if isinstance(value, list | tuple):
        if all(isinstance(item, Number | str) for item in value):
            return repr(value).encode(), {}
        return b"%d" % len(value), dict(enumerate(value))
    if isinstance(value, ModuleType):
        return kind, {w: vars(value)[w] for w in words if _is_own(value) and w in vars(value)}
    if isinstance(value, type):
        members = vars(value) if _is_own(inspect.getmodule(value)) else {}
        return kind, {"bases": value.__bases__, **members} if members else {}
    wrapped = ("__wrapped__", "fget", "pyfunc")
    slots = [slot for slot in getattr(type(value), "__slots__", ()) if not slot.startswith("__")]
    inside = {a: getattr(value, a) for a in (*wrapped, *slots) if hasattr(value, a)}
    if "__wrapped__" not in inside:  # the rest of a wrapper is its cache
        inside |= {"class": type(value), **getattr(value, "__dict__", {})}
    return kind, {} if isinstance(value, Logger) else inside  # one logger leads to all the others


def _is_own(module: ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__":
        return True
    return not (getattr(module, "__file__", None) or INSTALLED[0]).startswith(INSTALLED)


def _content(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return None


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _code(code: CodeType) -> bytes:
    """Without line numbers, so that comments and moves change nothing."""
    constants = [
        _code(c) if isinstance(c, CodeType) else sorted(map(repr, c)) if type(c) is frozenset else c
        for c in code.co_consts
    ]
    return code.co_code + repr((constants, code.co_names)).encode()

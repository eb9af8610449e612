"""Reads a YAML file, and says on which line and at which key something in it is wrong."""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ruamel.yaml import YAML, MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.composer import Composer
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from rarebench.study.spelling import SameKey, fold, respelt

MAX_BYTES = 2_000_000
MAX_VALUES = 100_000
MAX_DEPTH = 32
TOO_MANY = f"holds more than {MAX_VALUES:,} values, which is the limit"
# Its group matches about once for each value. The rest passes over comments and quoted text.
VALUE = re.compile(r"""#.*|"[^"\n]*"|'[^'\n]*'|(,|^ *(?:- |\w+: ))""", re.MULTILINE)
# Where text copied from a web page has no-break spaces, and YAML needs plain ones.
SPACING = re.compile(r""""[^"\n]*"|'[^'\n]*'|((?:^|[:,-])[ \xa0]+)""", re.MULTILINE)

Key = tuple[str | int, ...]


class StudyError(ValueError):
    """A fault in the user's input, to be shown without a traceback."""


class Document(NamedTuple):
    path: Path
    content: Any
    lines: dict[Key, int]

    def error(self, key: Iterable[str | int], problem: object) -> StudyError:
        key = tuple(key)
        # A key may have been respelt, and one that is merged from an alias has no line of its own.
        lines = {_folded(written): line for written, line in self.lines.items()} | self.lines
        starts = (form[:end] for end in range(len(key), 0, -1) for form in (key, _folded(key)))
        line = next((lines[start] for start in starts if start in lines), None)
        if line is None:
            return StudyError(f"{self.path}: {problem}")
        name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)
        return StudyError(f"{self.path}, line {line}: {name.removeprefix('.')}: {problem}")


def read_document(path: Path) -> Document:
    """The file's content, with each name spelt as what it names is."""
    document = _parse(path, read_text(path))
    try:
        return document._replace(content=respelt(document.content, path.parent))
    except SameKey as error:
        *key, first, second = error.args
        raise document.error([*key, second], f'duplicate key, the same as "{first}"') from None


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise StudyError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise StudyError(f"{path} is over the limit of {MAX_BYTES:,} bytes")
    encoding = json.detect_encoding(data)  # YAML marks UTF-8, UTF-16 and UTF-32 as JSON does
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
        problem = f"this is not {error.encoding.upper()} text; save the file as UTF-8"
        raise StudyError(f"{path}, line {line}: {problem}") from None


def _parse(path: Path, text: str) -> Document:
    if sum(map(bool, VALUE.findall(text))) > MAX_VALUES:  # the parser would take seconds to say so
        raise StudyError(f"{path} {TOO_MANY}")
    text = SPACING.sub(lambda found: found[0].replace("\xa0", " ") if found[1] else found[0], text)
    # YAML 1.2, in which 1e-3 is a number and "no" is a word.
    yaml = YAML(typ="safe", pure=True)
    yaml.Composer = _BoundedComposer
    try:
        root = yaml.compose(text)
        lines = _lines(root)  # first, since it refuses what aliases would blow up
        content = None if root is None else yaml.constructor.construct_document(root)
        return Document(path, content, lines)
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise StudyError(f"{path}, line {line}: {error.reason}") from None
    except MarkedYAMLError as error:
        problem = ", ".join(filter(None, [error.context, error.problem]))
        hint = "; indent with spaces, not tabs" * ("'\\t'" in problem)
        raise StudyError(f"{path}, line {error.problem_mark.line + 1}: {problem}{hint}") from None
    except (YAMLError, ValueError, TypeError, KeyError, AssertionError) as error:
        raise StudyError(f"{path}: {error}") from None  # such as the date 2025-13-01


class _BoundedComposer(Composer):
    """Stops reading as soon as the file is past a limit."""

    values = nesting = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.values += index is not None  # a key has no index
        _check_bounds(self.parser.peek_event(), self.values, self.nesting)
        self.nesting += 1
        node = super().compose_node(parent, index)
        self.nesting -= 1
        return node


def _lines(root: Node | None) -> dict[Key, int]:
    """The line of every key. What an alias stands for counts each time."""
    lines: dict[Key, int] = {}
    characters = 0
    for key, start, value in _walk(root, ()):
        if key in lines:
            raise _fault(start, f'duplicate key "{key[-1]}", first given on line {lines[key]}')
        lines[key] = start.start_mark.line + 1
        characters += len(str(key[-1])) * (start is not value)
        characters += len(value.value) * isinstance(value, ScalarNode)
        _check_bounds(start, len(lines), len(key))
        if characters > MAX_BYTES:
            raise _fault(start, f"aliases expand the file past the limit of {MAX_BYTES:,} bytes")
    return lines


def _walk(node: Node | None, key: Key) -> Iterator[tuple[Key, Node, Node]]:
    """Every key below the node, with where it starts and its value."""
    children: Iterable[tuple[str | int, Node, Node]] = ()
    if isinstance(node, MappingNode):
        children = ((name.value, name, value) for name, value in node.value)
    elif isinstance(node, SequenceNode):
        children = ((index, value, value) for index, value in enumerate(node.value))
    for part, start, value in children:
        if isinstance(part, list):
            raise _fault(start, "a key must be a name, not a list or a mapping")
        yield (*key, part), start, value
        yield from _walk(value, (*key, part))


def _check_bounds(where: Any, values: int, depth: int) -> None:
    if values > MAX_VALUES:
        raise _fault(where, f"the file {TOO_MANY}")
    if depth > MAX_DEPTH:
        problem = f"this is nested past the limit of {MAX_DEPTH} deep, or an alias refers to itself"
        raise _fault(where, problem)


def _fault(where: Any, problem: str) -> MarkedYAMLError:
    return MarkedYAMLError(problem=problem, problem_mark=where.start_mark)


def _folded(key: Key) -> Key:
    return tuple(fold(part) if isinstance(part, str) else part for part in key)

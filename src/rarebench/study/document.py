"""Reads a YAML file, and says on which line and at which key something in it is wrong."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ruamel.yaml import YAML, MappingNode, Node, SequenceNode
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

MAX_VALUES = 100_000

Key = tuple[str | int, ...]


class StudyError(ValueError):
    """A fault in the user's input, to be shown without a traceback."""


class Document(NamedTuple):
    path: Path
    content: Any
    lines: dict[Key, int]

    def error(self, key: Iterable[str | int], problem: object) -> StudyError:
        key = tuple(key)
        if key not in self.lines or not key:
            return StudyError(f"{self.path}: {problem}")
        name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)
        return StudyError(f"{self.path}, line {self.lines[key]}: {name[1:]}: {problem}")


def read_text(path: Path) -> str:
    data = path.read_bytes()
    return data.decode(json.detect_encoding(data), "replace")


def read_document(path: Path) -> Document:
    # YAML 1.2, in which 1e-3 is a number, "no" is a word and a duplicate key is an error.
    yaml = YAML(typ="safe", pure=True)
    try:
        data = path.read_bytes()  # the parser tells UTF-8 from UTF-16 by the byte-order mark
        lines: dict[Key, int] = {}
        for count, (key, line) in enumerate(_locate(yaml.compose(data), ())):
            if count > MAX_VALUES:
                raise StudyError(f"{path} holds more than {MAX_VALUES:,} values")
            lines[key] = line
        return Document(path, yaml.load(data), lines)
    except OSError as error:
        raise StudyError(f"cannot read {path}: {error.strerror}") from None
    except ReaderError as error:
        problem = f"{error.reason} at position {error.position}; save the file as UTF-8"
        raise StudyError(f"{path}: {problem}") from None
    except MarkedYAMLError as error:
        problem = ", ".join(filter(None, [error.context, error.problem]))
        raise StudyError(f"{path}, line {error.problem_mark.line + 1}: {problem}") from None
    except RecursionError:
        raise StudyError(f"{path} is nested too deeply, or an alias refers to itself") from None
    except StudyError:
        raise
    except (YAMLError, ValueError, TypeError) as error:  # such as the date 2025-13-01
        raise StudyError(f"{path}: {error}") from None


def _locate(node: Node | None, key: Key) -> Iterator[tuple[Key, int]]:
    """Every key below the node, with its line."""
    if isinstance(node, MappingNode):
        for name, value in node.value:
            yield (*key, str(name.value)), name.start_mark.line + 1
            yield from _locate(value, (*key, str(name.value)))
    elif isinstance(node, SequenceNode):
        for index, value in enumerate(node.value):
            yield (*key, index), value.start_mark.line + 1
            yield from _locate(value, (*key, index))

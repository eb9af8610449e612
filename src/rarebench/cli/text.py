"""What the subcommands read from the command line, and how they write their answers."""

import argparse
import ast
import json
import math
import os
import sys
from pathlib import Path
from typing import Any


def say(message: str) -> None:
    print(f"rarebench: {message}", file=sys.stderr)


def literal(text: str) -> Any:
    """A number, a truth value or a list where the text is one, and the text itself otherwise."""
    try:
        return ast.literal_eval(text.capitalize() if text.lower() in ("true", "false") else text)
    except (ValueError, TypeError, SyntaxError):
        return text


def pair(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form KEY=VALUE")
    return key.strip(), literal(value.strip())


PAIRS: dict[str, Any] = {"action": "append", "default": [], "type": pair, "metavar": "KEY=VALUE"}


def check_writable(path: Path) -> None:
    """Before the run, so that none is lost."""
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: --out must name a file in a writable folder")


def as_json(report: dict[str, Any]) -> str:
    def strict(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps({key: strict(value) for key, value in report.items()})


def from_log(log: float) -> str:
    """Written from the log, since the number itself may be too small for a float."""
    from decimal import Decimal

    if not math.isfinite(log):
        return "unknown" if math.isnan(log) else "0"
    return f"{Decimal(log).exp():.4e}"

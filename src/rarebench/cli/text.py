"""What the subcommands read from the command line, and how they write their answers."""

import argparse
import ast
import json
import math
import os
import sys
from pathlib import Path
from typing import Any

ADVICE = {
    "extinct": "no path reached the threshold",
    "few_ancestors": "too few paths carry the estimate to trust its interval: raise --n",
    "uneven_weights": "a few weights carry the estimate, so it is likely too low: raise --n, or "
    "flatten the potential",
    "exploded": "the trials multiplied past max_growth, and were stopped: lower factor, or "
    "raise pilot",
    "unsettled": "the model has a slow regime that the warm-up missed: raise warmup",
    "missed_ways": "the event has ways that no tilt follows, so the estimate is likely too low: "
    "use splitting or ips, or subset if static",
    "unvisited_modes": "rare modes were never visited, so the estimate may be far too low: use "
    "hybrid, and keep them apart from likelier modes in any groups",
    "few_hits": "too few failures carry the estimate: raise --n and pilot, or use subset",
    "plateau": "the score was flat, and the search beyond may have missed much: raise --n",
    "out_of_calls": "max_calls ran out before the threshold was reached",
    "no_interval": "the method gives none from one run: raise --replicates",
    "few_runs": "too few runs carry the mean to trust its interval: raise --n or --replicates",
}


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

"""Say which of a model's functions run in SIMD, and what stops the others."""

import argparse
import sys
from contextlib import redirect_stdout

from rarebench.cli.text import PAIRS


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a name from the catalogue, or file.py:name")
    parser.add_argument("--set", **PAIRS, help="a parameter of the model")


def run(arguments: argparse.Namespace) -> None:
    from rarebench import vectorisation
    from rarebench.models.lookup import find_model

    with redirect_stdout(sys.stderr):  # what a user's file prints is no part of the answer
        report = vectorisation(find_model(arguments.model, dict(arguments.set)))
    print(report)

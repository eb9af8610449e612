"""Show the models and methods."""

import argparse
import inspect
import textwrap
from collections.abc import Callable
from typing import Any


def describe(parser: argparse.ArgumentParser) -> None:
    """It takes no arguments."""


def run(_: argparse.Namespace) -> None:
    from rarebench.methods import METHODS, STATIC_VERSIONS
    from rarebench.models.catalogue import CATALOGUE

    print("Models (--set KEY=VALUE)")
    for name, make in CATALOGUE.items():
        _show(name, make, skip=0)
    print("\nMethods (--option KEY=VALUE)")
    for name, method in METHODS.items():
        _show(name, method, skip=1)
    print("\nOn a static model, these take other options")
    for name, method in STATIC_VERSIONS.items():
        _show(name, method, skip=1)
    print("\nA model or a method of your own is named file.py:name")


def _show(name: str, function: Callable[..., Any], skip: int) -> None:
    gap = f"\n{'':21}" if len(name) > 18 else ""
    print(f"  {name:19}{gap}{str(inspect.getdoc(function)).splitlines()[0]}")
    if keys := list(inspect.signature(function).parameters.values())[skip:]:
        settings = (
            key.name + ("" if key.default is key.empty else f"={key.default}") for key in keys
        )
        print(textwrap.indent(textwrap.fill(" ".join(settings), 59), " " * 21))

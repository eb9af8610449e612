"""The `rarebench` command. Heavy imports wait until a subcommand needs them."""

import argparse
import pkgutil
import warnings
from collections.abc import Sequence
from importlib import import_module

from rarebench import __version__
from rarebench.cli import commands
from rarebench.cli.text import say
from rarebench.study.garbage import collect_seldom


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    collect_seldom()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            return arguments.command(arguments) or 0
    except (ValueError, TypeError, OSError) as error:
        say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        say("interrupted")
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("rarebench", description="Estimates rare events.")
    parser.add_argument("--version", action="version", version=f"rarebench {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for _, name, _ in pkgutil.iter_modules(commands.__path__):
        command = import_module(f"{commands.__name__}.{name}")
        subparser = subparsers.add_parser(name, help=command.__doc__, description=command.__doc__)
        subparser.set_defaults(command=command.run)
        command.describe(subparser)
    return parser

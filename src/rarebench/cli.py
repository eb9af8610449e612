"""The `rarebench` command. Heavy imports wait until a subcommand needs them."""

import argparse
import ast
import inspect
import json
import math
import os
import sys
import textwrap
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rarebench import __version__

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
    "few_hits": "too few failures carry the estimate: raise --n and pilot, or use subset",
    "plateau": "the score was flat, and the search beyond may have missed much: raise --n",
    "out_of_calls": "max_calls ran out before the threshold was reached",
    "few_runs": "too few runs carry the mean to trust its interval: raise --n or --replicates",
}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            arguments.command(arguments)
    except (ValueError, TypeError, OSError) as error:
        _say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    return 0


def _say(message: str) -> None:
    print(f"rarebench: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("rarebench", description="Estimates rare events.")
    parser.add_argument("--version", action="version", version=f"rarebench {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser("list", help="show the models and methods").set_defaults(command=_list)

    estimate = commands.add_parser("estimate", help="estimate the probability of a model's event")
    estimate.set_defaults(command=_estimate)
    add = estimate.add_argument
    pairs: dict[str, Any] = {
        "action": "append",
        "default": [],
        "type": _pair,
        "metavar": "KEY=VALUE",
    }
    add("model", metavar="MODEL", help="a name from the catalogue, or file.py:name")
    add("--set", **pairs, help="a parameter of the model")
    add("--method", default="auto", metavar="NAME", help="default: auto")
    add("--option", **pairs, help="an option of the method, such as levels=1,2,3")
    add("--n", type=_value, help="particles in each run; default: 10000")
    add("--replicates", type=_value, metavar="R", help="independent runs; default: 1")
    add("--seed", type=_value, metavar="S", help="default: drawn, and printed")
    add("--threads", type=_value, metavar="T", help="default: one per core")
    add("--rtol", type=_value, help=argparse.SUPPRESS)
    add("--json", action="store_true", help="print the summary as one JSON object")
    add("--out", type=Path, metavar="FILE.nc", help="write every run to a NetCDF file")
    return parser


def _value(text: str) -> Any:
    """A number, a truth value or a list where the text is one, and the text itself otherwise."""
    try:
        return ast.literal_eval(text.capitalize() if text.lower() in ("true", "false") else text)
    except (ValueError, TypeError, SyntaxError):
        return text


def _pair(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form KEY=VALUE")
    return key.strip(), _value(value.strip())


def _list(_: argparse.Namespace) -> None:
    from rarebench.methods import METHODS, STATIC_VERSIONS
    from rarebench.models.catalogue import CATALOGUE

    print("Models (--set KEY=VALUE)")
    for name, make in CATALOGUE.items():
        _describe(name, make, skip=0)
    print("\nMethods (--option KEY=VALUE)")
    for name, method in METHODS.items():
        _describe(name, method, skip=1)
    print("\nOn a static model, these take other options")
    for name, method in STATIC_VERSIONS.items():
        _describe(name, method, skip=1)


def _describe(name: str, function: Callable[..., Any], skip: int) -> None:
    gap = f"\n{'':21}" if len(name) > 18 else ""
    print(f"  {name:19}{gap}{str(inspect.getdoc(function)).splitlines()[0]}")
    if keys := list(inspect.signature(function).parameters.values())[skip:]:
        settings = (
            key.name + ("" if key.default is key.empty else f"={key.default}") for key in keys
        )
        print(textwrap.indent(textwrap.fill(" ".join(settings), 59), " " * 21))


def _estimate(arguments: argparse.Namespace) -> None:
    from contextlib import redirect_stdout

    from rarebench import estimate, summarize
    from rarebench.methods import check_options
    from rarebench.models.lookup import find_model

    if arguments.out:
        _check_writable(arguments.out)
    options = dict(arguments.option)
    check_options(arguments.method, options)
    given = {key: getattr(arguments, key) for key in ("n", "replicates", "seed", "threads", "rtol")}
    settings = {key: value for key, value in given.items() if value is not None}
    with redirect_stdout(sys.stderr):  # what a model file prints is no part of the answer
        model = find_model(arguments.model, dict(arguments.set))
        runs = estimate(model, arguments.method, **settings, **options)

    report = {
        "model": arguments.model,
        "method": arguments.method,
        "n": runs.attrs["n"],
        "replicates": runs.sizes["replicate"],
        "seed": int(runs.attrs["seed"]),
        **{str(name): value.item() for name, value in summarize(runs).items()},
        "cost": runs["cost"].sum().item(),
        "seconds": runs["seconds"].sum().item(),
    }
    print(_as_json(report) if arguments.json else _as_text(report, model))
    if arguments.out:
        from rarebench.study.storage import write_netcdf

        write_netcdf(
            runs.assign_attrs(model=arguments.model, parameters=repr(dict(arguments.set))),
            arguments.out,
        )


def _check_writable(path: Path) -> None:
    """Before the run, so that none is lost."""
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: --out must name a file in a writable folder")


def _log_exact(model: Any) -> float | None:
    from rarebench import theory

    try:
        return theory.log_probability(model)
    except ValueError:
        return None


def _as_json(report: dict[str, Any]) -> str:
    def strict(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps({key: strict(value) for key, value in report.items()})


def _as_text(report: dict[str, Any], model: Any) -> str:
    status, log_exact = report["status"], _log_exact(model)
    quantity = "probability" if model.payoff is None else "mean payoff"
    unit = "calls" if model.monitor == "static" else "steps"
    lines = {
        quantity: _from_log(report["log_mean"]),
        "95% interval": f"{_from_log(report['log_ci_low'])} to {_from_log(report['log_ci_high'])}",
        "exact": None if log_exact is None else _from_log(log_exact),
        "status": f"{status} ({ADVICE[status]})" if status in ADVICE else status,
        "rSTD of a run": None if math.isnan(report["rstd"]) else f"{report['rstd']:.3g}",
        "runs": "{replicates} of {method}, n = {n}, seed {seed}".format(**report),
        "cost": "{cost:.3g} {unit} in {seconds:.3g} s".format(**report, unit=unit),
    }
    return "\n".join(f"{name:15}{text}" for name, text in lines.items() if text)


def _from_log(log: float) -> str:
    """Written from the log, since the number itself may be too small for a float."""
    from decimal import Decimal

    if not math.isfinite(log):
        return "unknown" if math.isnan(log) else "0"
    return f"{Decimal(log).exp():.4e}"

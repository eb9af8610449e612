"""Estimate the probability of a model's event."""

import argparse
import math
import sys
import textwrap
from pathlib import Path
from typing import Any

from rarebench.cli.text import PAIRS, as_json, check_writable, from_log, literal
from rarebench.statuses import advice


def describe(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a name from the catalogue, or file.py:name")
    add("--set", **PAIRS, help="a parameter of the model")
    add("--method", default="auto", metavar="NAME", help="or file.py:name; default: auto")
    add("--option", **PAIRS, help="an option of the method, such as levels=1,2,3")
    add("--n", type=literal, help="particles in each run; default: 10000")
    add("--replicates", type=literal, metavar="R", help="independent runs; default: 1")
    add("--seed", type=literal, metavar="S", help="default: drawn, and printed")
    add("--threads", type=literal, metavar="T", help="default: one per core")
    add(
        "--rtol", type=literal, metavar="X", help="run until the 95%% interval is within this share"
    )
    add("--max-seconds", type=literal, metavar="S", help="end each run after this long")
    add("--max-cost", type=literal, metavar="C", help="end each run after so many steps or calls")
    add(
        "--half-step",
        action="store_const",
        const=True,
        help="measure a diffusion's time-step error",
    )
    add("--json", action="store_true", help="print the summary as one JSON object")
    add("--out", type=Path, metavar="FILE.nc", help="write every run to a NetCDF file")


def run(arguments: argparse.Namespace) -> None:
    from contextlib import redirect_stdout

    from rarebench.estimation import make_runs
    from rarebench.methods import RUN_OPTIONS, check_options
    from rarebench.methods.users.method import find_method
    from rarebench.models.lookup import find_model
    from rarebench.summary import summary_of

    if arguments.out:
        check_writable(arguments.out)
    given = {key: value for key, value in vars(arguments).items() if value is not None}
    settings = {key: given[key] for key in ("n", "replicates", "seed", "threads") if key in given}
    options = dict(arguments.option) | {key: given[key] for key in RUN_OPTIONS if key in given}
    with redirect_stdout(sys.stderr):  # what a user's file prints is no part of the answer
        method = find_method(arguments.method)
        check_options(method, options)
        model = find_model(arguments.model, dict(arguments.set))
        made = make_runs(model, method, options, **settings)

    runs = {name: values for name, (_, values) in made.variables.items()}
    report = {
        "model": arguments.model,
        "method": arguments.method,
        "n": made.attrs["n"],
        "replicates": len(made.indices),
        "seed": int(made.attrs["seed"]),
        **summary_of(runs),
        "cost": runs["cost"].sum().item(),
        "seconds": runs["seconds"].sum().item(),
    }
    report["advice"] = advice(report["status"])
    if "chosen" in runs:
        report |= _choice(runs)
    if "mode_share" in runs:
        report["mode_share"] = _mode_shares(runs)
    print(as_json(report) if arguments.json else _as_text(report, model, dict(arguments.set)))
    if arguments.out:
        from rarebench.study.storage import write_netcdf

        write_netcdf(
            made.dataset().assign_attrs(
                model=arguments.model, parameters=repr(dict(arguments.set))
            ),
            arguments.out,
        )


def _choice(runs: Any) -> dict[str, str]:
    """The method that most runs chose, and the reason that the first of them gave."""
    names = runs["chosen"].tolist()
    chosen = max(names, key=names.count)
    return {"chosen": chosen, "reason": runs["reason"][names.index(chosen)].item()}


def _mode_shares(runs: Any) -> list[float] | None:
    """Each mode's share of the mean, to which a run contributes in proportion to its estimate."""
    import numpy as np

    from rarebench.engine.weights import shares

    logs, parts = runs["log_estimate"], runs["mode_share"]
    if not (found := np.isfinite(logs)).any():
        return None
    return (shares(logs[found]) @ np.nan_to_num(parts[found])).tolist()


def _time_step(report: dict[str, Any]) -> str | None:
    if "time_step_error" not in report:
        return None
    error, low, high = (report[f"time_step_error{end}"] for end in ("", "_low", "_high"))
    if math.isnan(error):
        return "its error is not known"
    return f"an error of {error:+.1%} ({low:+.1%} to {high:+.1%}), which the interval leaves out"


def _as_text(report: dict[str, Any], model: Any, parameters: dict[str, Any]) -> str:
    from rarebench.cli import exact

    status, log_exact = report["status"], exact.log_exact(model, report["model"], parameters)
    quantity = "probability" if model.payoff is None else "mean payoff"
    unit = "calls" if model.monitor == "static" else "steps"
    by_mode = enumerate(report.get("mode_share") or [])
    lines = {
        quantity: from_log(report["log_mean"]),
        "95% interval": f"{from_log(report['log_ci_low'])} to {from_log(report['log_ci_high'])}",
        "time step": _time_step(report),
        "exact": None if log_exact is None else from_log(log_exact),
        "status": f"{status} ({report['advice']})" if report["advice"] else status,
        "share by mode": ", ".join(f"{mode}: {share:.3g}" for mode, share in by_mode),
        "rSTD of a run": None if math.isnan(report["rstd"]) else f"{report['rstd']:.3g}",
        "runs": "{replicates} of {method}, n = {n}, seed {seed}".format(**report),
        "cost": "{cost:.3g} {unit} in {seconds:.3g} s".format(**report, unit=unit),
        "choice": f"\n{'':15}".join(textwrap.wrap(report.get("reason", ""), 65)),
    }
    return "\n".join(f"{name:15}{text}" for name, text in lines.items() if text)

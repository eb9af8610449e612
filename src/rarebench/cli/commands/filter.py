"""Condition a model on a file of measurements, and give the risk from then on."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from rarebench.cli.text import PAIRS, as_json, check_writable, from_log, literal

RISKS: dict[str, bool | str] = {"all": True, "last": "last", "none": False}


def describe(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a name from the catalogue, or file.py:name")
    add(
        "file", type=Path, metavar="FILE.csv", help="a row for each time: the time, then the values"
    )
    add("--set", **PAIRS, help="a parameter of the model")
    add(
        "--observe",
        metavar="I,J",
        help="the measured coordinates, from 0, or file.py:function; default: all",
    )
    add(
        "--sigma",
        type=literal,
        metavar="S",
        help="the noise's standard deviation, or one for each: 0.1,0.5",
    )
    add(
        "--log-likelihood",
        metavar="FILE.py:NAME",
        help="a function of (y, x, t), in place of --observe and --sigma",
    )
    add("--importance", metavar="FILE.py:NAME", help="a function that rises with the risk")
    add("--time", metavar="NAME", help="the column of times; default: time, t, or the first")
    add(
        "--column",
        action="append",
        metavar="NAME",
        help="a column to read, once for each; default: all others",
    )
    add(
        "--decimal",
        choices=".,",
        metavar="MARK",
        help="a point or a comma, if the file leaves doubt",
    )
    add("--risk", choices=RISKS, default="all", help="the rows that get a risk; default: all")
    add("--n", type=literal, help="particles; default: 40000, or 4000 for a simulator")
    add("--seed", type=literal, metavar="S", help="default: drawn, and printed")
    add("--threads", type=literal, metavar="T", help="default: one per core")
    add("--json", action="store_true", help="print the results as one JSON object")
    add("--out", type=Path, metavar="FILE.nc", help="write the results to a NetCDF file")


def run(arguments: argparse.Namespace) -> None:
    from contextlib import redirect_stdout

    from rarebench.filtering.filter import Filter
    from rarebench.models.lookup import find_model

    if arguments.out:
        check_writable(arguments.out)
        if arguments.out.resolve() == arguments.file.resolve():
            raise ValueError(f"--out would overwrite the measurements in {arguments.file}")
    with redirect_stdout(sys.stderr):  # what a model file prints is no part of the answer
        observe = arguments.observe
        tracker = Filter(
            find_model(arguments.model, dict(arguments.set)),
            observe=observe and (_function(observe) if ".py" in observe else literal(observe)),
            sigma=arguments.sigma,
            log_likelihood=_function(arguments.log_likelihood),
            importance=_function(arguments.importance),
            **{key: getattr(arguments, key) for key in ("n", "seed", "threads")},
        )
        results = tracker.update_from_csv(
            arguments.file,
            time=arguments.time,
            columns=arguments.column,
            decimal=arguments.decimal,
            risk=RISKS[arguments.risk],
        )

    columns = {str(name): results[name].values.tolist() for name in ("time", *results)}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    facts = {"model": arguments.model, "n": results.attrs["n"], "seed": int(results.attrs["seed"])}
    if arguments.json:
        print(json.dumps(facts | {"rows": [json.loads(as_json(row)) for row in rows]}))
    else:
        print(_as_text(rows))
        read = f"; measured: {results.attrs['columns']}" if results.attrs["columns"] else ""
        print("n = {n}, seed {seed}".format(**facts) + read)
    if arguments.out:
        from rarebench.study.storage import write_netcdf

        origin = {"model": arguments.model, "parameters": repr(dict(arguments.set))}
        write_netcdf(results.assign_attrs(origin), arguments.out)


def _function(name: str | None) -> Any:
    from rarebench.models.lookup import load_name

    if name is None:
        return None
    file, _, attribute = name.rpartition(":")
    if not file:
        raise ValueError(f"name a function within a file, as in model.py:my_function, not {name!r}")
    return load_name(Path(file), attribute)


def _as_text(rows: list[dict[str, Any]]) -> str:
    from tabulate import tabulate

    return tabulate(list(map(_cells, rows)), "keys", "plain", disable_numparse=True)


def _cells(row: dict[str, Any]) -> dict[str, str]:
    cells = {"time": f"{row['time']:.10g}"}
    for j, (mean, std) in enumerate(zip(row["state_mean"], row["state_std"], strict=True)):
        cells[f"x[{j}]"] = f"{mean:.6g} +- {std:.2g}"
    if modes := row.get("mode_probability"):
        likeliest = modes.index(max(modes))
        cells["mode"] = f"{likeliest} ({modes[likeliest]:.4g})"
    has_risk = row["risk"] == row["risk"]
    return cells | {
        "ess": f"{row['ess']:.0f}",
        "risk": from_log(row["log_risk"]) * has_risk,
        "95% interval": f"{from_log(row['log_ci_low'])} to {from_log(row['log_ci_high'])}"
        * has_risk,
        "status": row["status"],
    }

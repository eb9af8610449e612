"""Check that a method is unbiased and repeatable, and counts its cost."""

import argparse
import sys

from rarebench.cli.text import PAIRS, literal

EXIT_STATUS = {"passed": 0, "failed": 1, "inconclusive": 3}


def describe(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("method", metavar="METHOD", help="file.py:name, or the name of a built-in method")
    add("--option", **PAIRS, help="an option of the method")
    add("--model", help="a model with an exact answer, in place of the usual four")
    add("--set", **PAIRS, help="a parameter of that model")
    add("--n", type=literal, help="the sizes to try; default: 10,300")
    add("--replicates", type=literal, metavar="R", help="the most runs at each; default: 4000")
    add("--seed", type=literal, default=1, metavar="S", help="default: 1")


def run(arguments: argparse.Namespace) -> int:
    from contextlib import redirect_stdout

    from rarebench.authoring import Report, contract
    from rarebench.models.lookup import find_model

    if arguments.set and not arguments.model:
        raise ValueError("--set is for the parameters of --model; an option is given by --option")
    sizes = contract.SIZES if arguments.n is None else arguments.n
    most = contract.MOST_RUNS if arguments.replicates is None else arguments.replicates
    answer, found, models = sys.stdout, [], None
    with redirect_stdout(sys.stderr):  # what a user's file prints is no part of the answer
        if arguments.model:
            models = {arguments.model: find_model(arguments.model, dict(arguments.set))}
        for finding in contract.findings(
            arguments.method, models, sizes, most, arguments.seed, dict(arguments.option)
        ):
            print(finding, file=answer, flush=True)
            found.append(finding)
    verdict = Report(tuple(found)).verdict
    print(f"verdict: {verdict}")
    return EXIT_STATUS[verdict]

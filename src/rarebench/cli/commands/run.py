"""Run a study, and write its results and report to results/."""

import argparse
import os
import re
from itertools import pairwise

from rarebench import checks
from rarebench.workflow import PROFILES, SNAKEFILE, STUDIES, STUDY_VARIABLE, shipped_studies

# The workflow holds a lock of its own, which ends with its process, as Snakemake's does not.
ALWAYS = ("--nolock", "--rerun-incomplete", "--keep-going")
LOCAL = str(PROFILES / "local")


def describe(parser: argparse.ArgumentParser) -> None:
    shipped = ", ".join(shipped_studies())
    parser.usage = "%(prog)s STUDY [SNAKEMAKE OPTION]..."
    parser.add_argument(
        "study", metavar="STUDY", help=f"a study file, or a shipped study: {shipped}"
    )
    parser.add_argument(
        "options",
        metavar="SNAKEMAKE OPTION",
        nargs=argparse.REMAINDER,
        help="such as --cores 4, --dry-run, --forceall or --profile slurm",
    )


def run(arguments: argparse.Namespace) -> int:
    from rarebench.cli.warmup import warm_up
    from rarebench.study import lock
    from rarebench.study.plan import find_study

    study = find_study(arguments.study, STUDIES)
    warm_up()
    from snakemake import cli

    os.environ[STUDY_VARIABLE] = str(study.absolute())
    try:
        cli.main(["--snakefile", SNAKEFILE, *ALWAYS, *_with_profiles(arguments.options)])
    except SystemExit as end:
        return int(end.code or 0)
    finally:
        del os.environ[STUDY_VARIABLE]
        lock.release()
    return 0


def _with_profiles(options: list[str]) -> list[str]:
    words = [
        part
        for word in options
        for part in (word.split("=", 1) if word.startswith("--profile=") else [word])
    ]
    if "--profile" not in words and "SNAKEMAKE_PROFILE" not in os.environ:
        words = ["--profile", LOCAL, *words]
    words = [_profile(word) if a == "--profile" else word for a, word in pairwise(["", *words])]
    # Not in the profile, where it would override --jobs.
    if LOCAL in words and not any(re.match(r"--(cores|jobs)|-[a-zA-Z]*[cj]", w) for w in words):
        words = ["--cores=all", *words]
    return words


def _profile(name: str) -> str:
    """The user's own profile of that name, or else the shipped one."""
    from snakemake.cli import get_profile_dir

    if name == "none" or get_profile_dir(name):
        return name
    shipped = sorted(folder.name for folder in PROFILES.iterdir())
    return str(PROFILES / checks.one_of("profile", name, shipped))

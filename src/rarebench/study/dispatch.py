"""Answers what the workflow's rules ask: which jobs there are, and what each needs."""

import atexit
import math
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rarebench.study import lock
from rarebench.study.document import StudyError, read_document
from rarebench.study.folder import PRODUCTS, Folder, Schedule
from rarebench.study.plan import Plan, plan_studies, study_files
from rarebench.workflow import SCHEMAS, STUDIES, STUDY_VARIABLE

# A job is allowed this many times its guessed time, and these seconds to start.
MARGIN, STARTING = 4, 300
# Each retry multiplies the time and the memory by these.
LONGER, LARGER = 3, 2
MOST_NOTICES = 20


class Dispatch:
    """`workflow` is Snakemake's. The studies are checked at once, and scheduled when asked for."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self._workflow = workflow
        self._schedules: dict[str, Schedule] = {}
        self._plans: dict[str, Plan] = {}
        # A module may have a prefix, which Snakemake adds only to inputs and outputs.
        self._results = Path(str(workflow.modifier.path_modifier.modify("results/", "output")))
        with _reporting():
            self._config = read_document(STUDIES / "config.yaml").content | dict(config)
            if STUDY_VARIABLE in os.environ:
                self._config["study"] = os.environ[STUDY_VARIABLE]
            if workflow.is_main_process:
                self._plans = plan_studies(self._config, STUDIES, SCHEMAS)

    def pattern(self) -> str:
        """Matches the studies' names, and so no other folder that a user's rules may write."""
        names = "|".join(map(re.escape, self._plans))
        return f"(?:{names})" if self._workflow.is_main_process else "[^/]+"

    def results(self, _: Any = None) -> list[str]:
        """Every file that the studies are to make."""
        files = [*(name for names in PRODUCTS.values() for name in names), "jobs/complete"]
        return [f"results/{study}/{file}" for study in self._names() for file in files]

    def step(self, wildcards: Any, output: Any) -> list[str]:
        """The start of each rule's command. The rules exec it, so that it can see its parent die.

        Since this takes `output`, Snakemake reruns nothing when the environment moves.
        -P keeps a user's files in the working directory from shadowing modules.
        """
        return [sys.executable, "-P", "-m", "rarebench.study"]

    def folder(self, wildcards: Any) -> str:
        return str(self._results / wildcards.study)

    def markers(self, step: str) -> Any:
        def files(wildcards: Any) -> list[str]:
            names = self._schedule(wildcards.study).markers[step]
            return [f"results/{wildcards.study}/jobs/{name}" for name in names]

        return files

    def threads(self, wildcards: Any) -> int:
        return self._needs(wildcards)["threads"]

    def megabytes(self, wildcards: Any, attempt: int, threads: int) -> int:
        needs = self._needs(wildcards)
        # More threads than were planned work on more runs at once.
        return math.ceil(needs["megabytes"] * max(threads / needs["threads"], 1)) * LARGER ** (
            attempt - 1
        )

    def minutes(self, wildcards: Any, attempt: int) -> int:
        seconds = STARTING + MARGIN * self._needs(wildcards)["seconds"]
        return math.ceil(seconds / 60) * LONGER ** (attempt - 1)

    def _needs(self, wildcards: Any) -> dict[str, int]:
        schedule = self._schedule(wildcards.study)
        if wildcards.get("job") is None:
            return schedule.analysing
        # A finished job of an earlier schedule is still in the graph.
        return schedule.needs.get(wildcards.job, {"threads": 1, "megabytes": 1, "seconds": 0})

    def _names(self) -> list[str]:
        if self._workflow.is_main_process:
            return list(self._plans)
        with _reporting():
            return [read_document(f).content["name"] for f in study_files(self._config, STUDIES)]

    def _schedule(self, study: str) -> Schedule:
        if study not in self._schedules:
            folder = Folder(self._results / study)
            with _reporting():
                main = self._workflow.is_main_process
                self._schedules[study] = self._propose(study, folder) if main else folder.schedule()
        return self._schedules[study]

    def _propose(self, name: str, folder: Folder) -> Schedule:
        from rarebench.study.scheduling import propose

        workflow, (study, skips) = self._workflow, self._plans[name]
        # Neither a dry run nor a drawing of the graph changes any file.
        runs = workflow.executor_plugin is not None and not workflow.dryrun
        if runs and workflow.non_local_exec:
            _check_quotable(str(Path.cwd()))
        if runs:
            lock.acquire(folder.jobs / "lock")
        retries = workflow.execution_settings.retries if runs else 0
        forced = workflow.dag_settings
        afresh = forced.forceall or any(rule.endswith("simulate") for rule in forced.forcerun)
        schedule, notices = propose(study, folder, self._config["job_seconds"], retries, afresh)
        if len(skips) > MOST_NOTICES:
            skips = [*skips[:MOST_NOTICES], f"{name} skips more, which its report lists"]
        print(*skips, *notices, sep="\n", file=sys.stderr)
        if runs:
            folder.announce(schedule)
        elif workflow.dryrun and schedule.orders:  # again, below Snakemake's list of the jobs
            atexit.register(print, notices[-1], file=sys.stderr)
        return schedule


def _check_quotable(folder: str) -> None:
    """Snakemake quotes it for a cluster's shell as Python would, which is not always enough."""
    if repr(folder)[1:-1] != folder or ("'" in folder and re.search("[$`]", folder)):
        raise StudyError(
            f"Snakemake cannot pass the name of {folder} to a cluster; run in a folder whose path "
            "has no quotes or backslashes"
        )


@contextmanager
def _reporting() -> Iterator[None]:
    """Snakemake would bury the message under a traceback."""
    try:
        yield
    except (StudyError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)

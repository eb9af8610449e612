"""What the workflow needs to know before it starts: the studies, checked, and their jobs."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rarebench import checks
from rarebench.study.batches import cut
from rarebench.study.document import Document, StudyError
from rarebench.study.fingerprints import analysis_key
from rarebench.study.grid import Choice, Study
from rarebench.study.validation import check_schema, checked_study


class Plan(NamedTuple):
    file: str
    batches: list[str]
    analysis: str
    notices: list[str]


def plan_studies(config: Mapping[str, Any], folder: Path, schemas: Path) -> dict[str, Plan]:
    """Plans by study name. `folder` holds the files that `config["studies"]` names."""
    check_schema(Document(Path("config"), dict(config), {}), schemas / "config.schema.yaml")
    paths = [folder / name for name in config["studies"]]
    if "study" in config:
        paths = [find_study(config["study"], folder)]
    plans: dict[str, Plan] = {}
    for path in paths:
        # One spelling of the path, since Snakemake reruns a job whose parameters change.
        file = os.path.relpath(path.resolve())
        study = checked_study(Path(file), schemas / "study.schema.yaml")
        if study.name in plans:
            raise StudyError(f"{plans[study.name].file} and {file} are both named {study.name!r}")
        batches = list(cut(study, config["job_seconds"]))
        plans[study.name] = Plan(file, batches, analysis_key(study), _notices(study))
    return plans


def find_study(name: str, folder: Path) -> Path:
    """The file at that path, or else the shipped study of that name."""
    path = Path(name)
    if path.is_file() or path.suffix or path.name != name:
        return path
    shipped = {file.stem: file for file in sorted(folder.glob("*.yaml")) if file.stem != "config"}
    if name not in shipped:
        hint = checks.suggest(name, shipped)
        raise StudyError(f"{name!r} is neither a file nor a shipped study; {hint}")
    return shipped[name]


def _notices(study: Study) -> list[str]:
    methods: dict[tuple[Choice, str], dict[str, None]] = {}
    for (model, method), reason in study.skipped.items():
        methods.setdefault((model, reason), {})[method.name] = None
    return [
        f"{study.name} skips {', '.join(names)} on {model}: {reason}"
        for (model, reason), names in methods.items()
    ]

"""What the workflow needs to know before it starts: the studies, checked, and their jobs."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rarebench.study.batches import cut
from rarebench.study.document import Document, StudyError
from rarebench.study.fingerprints import analysis_key
from rarebench.study.validation import check_schema, checked_study


class Plan(NamedTuple):
    file: str
    batches: list[str]
    analysis: str


def plan_studies(config: Mapping[str, Any], folder: Path, schemas: Path) -> dict[str, Plan]:
    """Plans by study name. `folder` holds the files that `config["studies"]` names."""
    check_schema(Document(Path("config"), dict(config), {}), schemas / "config.schema.yaml")
    paths = [config["study"]] if "study" in config else [folder / s for s in config["studies"]]
    plans: dict[str, Plan] = {}
    for path in paths:
        # One spelling of the path, since Snakemake reruns a job whose parameters change.
        file = os.path.relpath(Path(path).resolve())
        study = checked_study(Path(file), schemas / "study.schema.yaml")
        if study.name in plans:
            raise StudyError(f"{plans[study.name].file} and {file} are both named {study.name!r}")
        plans[study.name] = Plan(file, list(cut(study, config["job_seconds"])), analysis_key(study))
    return plans

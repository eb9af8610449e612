"""What the workflow needs to know before it starts: which studies to run, and that they are valid.

Snakemake reads the workflow again within each cluster job, so heavy imports wait.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from rarebench import checks
from rarebench.study.document import Document, StudyError
from rarebench.workflow import shipped_studies

if TYPE_CHECKING:
    from rarebench.study.grid import Choice, Study


class Plan(NamedTuple):
    study: "Study"
    notices: list[str]


def plan_studies(config: Mapping[str, Any], folder: Path, schemas: Path) -> dict[str, Plan]:
    """Plans by study name. `folder` holds the files that `config["studies"]` names."""
    from rarebench.study.validation import check_schema, checked_study

    check_schema(Document(Path("config"), dict(config), {}), schemas / "config.schema.yaml")
    plans: dict[str, Plan] = {}
    for path in study_files(config, folder):
        study = checked_study(path, schemas / "study.schema.yaml")
        if study.name in plans:
            raise StudyError(
                f"{plans[study.name].study.path} and {path} are both named {study.name!r}"
            )
        plans[study.name] = Plan(study, _notices(study))
    return plans


def study_files(config: Mapping[str, Any], folder: Path) -> list[Path]:
    paths = [folder / name for name in config["studies"]]
    if "study" in config:
        names = config["study"] if isinstance(config["study"], list) else [config["study"]]
        paths = [find_study(name, folder) for name in names]
    return [Path(os.path.relpath(path.resolve())) for path in paths]  # short, for messages


def find_study(name: str, folder: Path) -> Path:
    """The file at that path, or in that folder, or else the shipped study of that name."""
    path = Path(name)
    if (path / "study.yaml").is_file():
        return path / "study.yaml"
    if path.is_file() or path.suffix or path.name != name:
        return path
    shipped = shipped_studies(folder)
    if name not in shipped:
        hint = checks.suggest(name, shipped)
        raise StudyError(f"{name!r} is neither a file nor a shipped study; {hint}")
    return shipped[name]


def _notices(study: "Study") -> list[str]:
    methods: dict[tuple[Choice, str], dict[str, None]] = {}
    for (model, method), reason in study.skipped.items():
        methods.setdefault((model, reason), {})[method.name] = None
    return [
        f"{study.name} skips {', '.join(names)} on {model}: {reason}"
        for (model, reason), names in methods.items()
    ]

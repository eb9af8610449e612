"""A study's grid as plain data, which the jobs take in place of the study file.

So a queued job does not mind an edit of that file, and only a simulation imports the methods.
"""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from rarebench.study.grid import Cell, Choice, Study


def snapshot(study: Study) -> dict[str, Any]:
    choices = [*study.models, *study.methods]
    index = {choice: i for i, choice in enumerate(choices)}
    return {
        "path": str(study.path.absolute()),
        "settings": {key: getattr(study, key) for key in ("name", "seed", "seeds", "paper")},
        "choices": list(map(asdict, choices)),
        "asked": [(index[cell.model], index[cell.method], cell.n) for cell in study.asked],
        "skipped": [(index[a], index[b], reason) for (a, b), reason in study.skipped.items()],
    }


def restored(data: dict[str, Any]) -> Study:
    study = Study(data["settings"] | {"grids": []}, Path(data["path"]))
    choices = [Choice(**fields) for fields in data["choices"]]
    study.asked = [Cell(choices[model], choices[method], n) for model, method, n in data["asked"]]
    study.models = list(dict.fromkeys(cell.model for cell in study.asked))
    study.methods = list(dict.fromkeys(cell.method for cell in study.asked))
    study.skipped = {(choices[a], choices[b]): reason for a, b, reason in data["skipped"]}
    return study

"""Fills in the page's template."""

import base64
import struct
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from rarebench.study import doubts, labels
from rarebench.study.document import read_text
from rarebench.study.grid import Study
from rarebench.study.report import sections
from rarebench.study.report.sheets import PAGE, from_frame
from rarebench.study.storage import atomic
from rarebench.study.tables import Table

PROVENANCE = {
    "version": "rarebench",
    "python": "Python",
    "libraries": "libraries",
    "cpu": "processor",
    "seed": "seed",
    "format_version": "format of the result files",
}
# The section of each kind of figure, and what it shows.
CAPTIONS = {
    "estimates": ("estimates", "Each cell's mean and 95% interval, with a panel per model."),
    "estimates_by": ("estimates", "The estimated probability against …."),
    "theory": ("theory", "Measurement over theory, with a point per cell. At 1 they agree."),
    "ranking_by": ("ranking", "Each method's work by …, over the least. Further left is better."),
    "rstd": ("spread", "The relative standard deviation of one run. Less is better."),
    "rstd_by": ("spread", "The relative standard deviation of one run against …."),
}
SHRINK = 0.6  # from the figures' 200 dots per inch to the screen


class Findings(NamedTuple):
    table: pd.DataFrame  # a row per cell
    ranks: pd.DataFrame
    pictures: dict[str, Path]  # the PNG file of each figure, by its name
    exhibits: list[Table]
    why_no_exhibits: str
    skipped: pd.DataFrame
    attrs: Mapping[str, Any]


def write_report(study: Study, findings: Findings, path: Path) -> None:
    table, ranks, pictures, exhibits, why_no_exhibits, skipped, attrs = findings
    cells = sections.Cells(table)
    found = doubts.find(table)
    failed = table.status == doubts.FAILED
    environment = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["count"] = _count
    page = environment.get_template("report.html").stream(
        study=study,
        page_rows=PAGE,
        cells=len(table),
        shared=labels.shared(table, [*table.attrs["parameters"], *table.attrs["options"]]),
        done=int((~failed).sum()),
        unknown=int((table.log_exact.isna() & ~failed).sum()),
        failed=cells.failed(failed),
        meanings=doubts.meanings(found),
        doubted=cells.doubted(found),
        results=cells.results(found),
        theory=cells.theory(),
        ranking=cells.ranking(ranks),
        bases=doubts.bases(ranks),
        skipped=from_frame(skipped),
        exhibits=[(name, from_frame(rows), caption) for name, rows, caption in exhibits],
        why_no_exhibits=why_no_exhibits,
        pictures=[_embedded(name, png, path.parent) for name, png in pictures.items()],
        provenance=_provenance(table, attrs),
        source=read_text(study.path),
    )
    with (
        atomic(path) as partial,
        partial.open("w", encoding="utf-8", errors="backslashreplace") as file,
    ):
        file.writelines(page)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _embedded(name: str, png: Path, folder: Path) -> dict[str, Any]:
    data = png.read_bytes()
    width, height = struct.unpack(">II", data[16:24])  # from the PNG's header
    kind, _, axis = name.partition("_by_")
    section, caption = CAPTIONS.get(f"{kind}_by" if axis else kind, ("paper", f"{name}."))
    return {
        "section": section,
        "caption": caption.replace("…", axis),
        "data": base64.b64encode(data).decode(),
        "width": round(SHRINK * width),
        "height": round(SHRINK * height),
        "pdf": png.with_suffix(".pdf").relative_to(folder).as_posix(),
    }


def _provenance(table: pd.DataFrame, attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {title: attrs[name] for name, title in PROVENANCE.items() if name in attrs} | {
        "time in the runs": f"{(table.seconds * table.seeds).sum():,.1f} s",
        "report written": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    }

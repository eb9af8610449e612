"""Fills in the page's template."""

import base64
import struct
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from rarebench.study.document import read_text
from rarebench.study.grid import Study
from rarebench.study.report import doubts, sections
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
SHRINK = 0.6  # from the figures' 200 dots per inch to the screen


class Picture(NamedTuple):
    """A figure that has been saved. `section` is estimates, spread, theory, ranking or paper."""

    section: str
    png: Path
    caption: str


def write_report(
    path: Path,
    study: Study,
    table: pd.DataFrame,
    ranks: pd.DataFrame,
    pictures: list[Picture],
    exhibits: list[Table],
    skipped: Table,
    attrs: Mapping[str, Any],
) -> None:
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
        done=int((~failed).sum()),
        unknown=int((table.log_exact.isna() & ~failed).sum()),
        failed=cells.failed(failed),
        meanings=doubts.meanings(found),
        doubted=cells.doubted(found),
        results=cells.results(found),
        theory=cells.theory(),
        ranking=cells.ranking(ranks),
        bases=doubts.bases(ranks),
        skipped=from_frame(skipped.rows),
        exhibits=[(name, from_frame(rows), caption) for name, rows, caption in exhibits],
        pictures=[_embedded(picture, path.parent) for picture in pictures],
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


def _embedded(picture: Picture, folder: Path) -> dict[str, Any]:
    data = picture.png.read_bytes()
    width, height = struct.unpack(">II", data[16:24])  # from the PNG's header
    return picture._asdict() | {
        "data": base64.b64encode(data).decode(),
        "width": round(SHRINK * width),
        "height": round(SHRINK * height),
        "pdf": picture.png.with_suffix(".pdf").relative_to(folder).as_posix(),
    }


def _provenance(table: pd.DataFrame, attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {title: attrs[name] for name, title in PROVENANCE.items() if name in attrs} | {
        "time in the runs": f"{(table.seconds * table.seeds).sum():,.1f} s",
        "report written": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    }

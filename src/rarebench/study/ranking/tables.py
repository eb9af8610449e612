"""The ranking as tables."""

from typing import Any

import pandas as pd

from rarebench.study.tables import Markdown, Table, escaped
from rarebench.study.work import DOUBTFUL, THEORY

MAX_COLUMNS = 100
MAX_PARAMETERS = 24  # characters, in the title of a column


def listing(ranks: pd.DataFrame) -> Table:
    ordered = ranks.sort_values(["by", "contest", "rank"], kind="stable")
    return Table(
        "ranking",
        ordered.drop(columns="contest"),
        "`work` is the relative variance times the cost, or the seconds, of one run, and `ratio` "
        "is that over the least. `_low` and `_high` bound a 95% bootstrap interval. A `tied` "
        "method cannot be told from the best. `basis` says where the variance is from, or why "
        "the cell has no rank.",
    )


def matrix(ranks: pd.DataFrame, unit: str) -> Table:
    """A row per method, and a column per model and n."""
    ranks = ranks[ranks.by == unit]
    contests = ranks.contest.unique()
    ranks = ranks[ranks.contest.isin(contests[:MAX_COLUMNS])]
    more = f" These are the first {MAX_COLUMNS} of {len(contests):,} columns."
    columns, (titles, key) = {}, _titles(ranks.model)
    for (model, n), rows in ranks.groupby(["model", "n"], sort=False):
        entries = {row.method: _entry(row) for row in rows.itertuples()}
        least = "" if rows.work.isna().all() else short(rows.work.min())
        title = titles[model] + f", n = {n}" * (ranks.n.nunique() > 1)
        columns[title] = entries | {"the least work": least}
    table = pd.DataFrame(columns, [*ranks.method.unique(), "the least work"], dtype=object).fillna(
        "–"
    )
    return Table(
        f"ranking_by_{unit}",
        table.reset_index(names="method"),
        f"Relative variance × {unit}, over the least on that model. Bold cannot be told from the "
        "least, † has its variance from theory, ? may be too low since most runs doubt their own "
        f"interval, and – was not run. A word says why the runs show no variance to trust.{key}"
        + more
        * (len(contests) > MAX_COLUMNS),
    )


def short(value: float) -> str:
    """Two digits, as in 1.5, 240 and 3.1e6."""
    rounded = float(f"{value:.2g}")
    if 0.01 <= rounded < 1e4 or rounded in (0, float("inf")):
        return f"{rounded:g}"
    digits, power = f"{rounded:.1e}".split("e")
    return f"{digits}e{int(power)}"


def _titles(models: pd.Series) -> tuple[dict[str, str], str]:
    """Long lists of parameters give way to numbers, and go to a key."""
    titles = {}
    notes: list[str] = []
    for model in models.unique():
        name, _, parameters = model.partition(", ")
        if len(parameters) > MAX_PARAMETERS:
            notes.append(f" [{len(notes) + 1}] {escaped(parameters)}.")
            titles[model] = f"{name} [{len(notes)}]"
        else:
            titles[model] = model
    return titles, "".join(notes)


def _entry(row: Any) -> str:
    if pd.isna(row.ratio):
        return row.basis
    text = short(row.ratio) + {THEORY: "†", DOUBTFUL: "?"}.get(row.basis, "")
    return Markdown(f"**{text}**") if row.tied else text

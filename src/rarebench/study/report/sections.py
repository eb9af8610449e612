"""The page's tables of cells."""

import numpy as np
import pandas as pd

from rarebench.study import labels
from rarebench.study.doubts import FAILED
from rarebench.study.report.sheets import Column, Sheet, between, from_log, numbers, words
from rarebench.study.work import UNITS

MAX_SETTINGS = 4  # as columns of their own. More would push the results off the screen.


class Cells:
    """Each table starts with the same columns, which say what the cell is."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        sides = [labels.model_columns(table), labels.method_columns(table)]
        settings = [labels.telling(table, columns) for columns in sides]
        self.names: list[Column] = []
        for columns, own in zip(sides, settings, strict=True):
            if sum(map(len, settings)) > MAX_SETTINGS:
                self.names.append(words(columns[0], labels.names(table, columns), "text"))
            else:
                self.names += [_setting(table[name]) for name in (columns[0], *own)]
        self.names.append(numbers("n", table.n))

    def failed(self, failed: pd.Series) -> Sheet:
        rows = self.table[failed]
        errors = rows.get("error", rows.status)
        return self._sheet(rows, words("error", errors, "error"))

    def doubted(self, found: pd.Series) -> Sheet:
        rows = self.table[~found.isin(["", FAILED])]
        return self._sheet(
            rows,
            words("warning", found[rows.index]),
            numbers("mean", rows.log_mean, from_log),
            _exact(rows),
            numbers("extinct runs", rows.extinct),
        )

    def results(self, found: pd.Series) -> Sheet:
        rows = self.table
        return self._sheet(
            rows,
            numbers("mean", rows.log_mean, from_log),
            between("95% interval", rows.log_ci_low, rows.log_ci_high, from_log),
            _exact(rows),
            numbers("rstd", rows.rstd),
            numbers("cost", rows.cost),
            numbers("seconds", rows.seconds),
            words("status", found.replace("", "ok")),
            marked=found != "",
        )

    def theory(self) -> Sheet:
        known = self.table.log_exact.notna() | self.table.variance_theory.notna()
        rows = self.table[known & (self.table.status != FAILED)]
        holds = rows.log_exact.between(rows.log_ci_low - 1e-9, rows.log_ci_high + 1e-9)
        verdicts = holds.where(rows.log_exact.notna() & rows.log_mean.notna())
        with np.errstate(all="ignore"):
            ratios = np.exp(rows.log_mean - rows.log_exact)
        return self._sheet(
            rows,
            numbers("mean / exact", ratios, "{:.4g}".format),
            words("interval holds exact", verdicts),
            numbers("coverage", rows.coverage, "{:.0%}".format),
            numbers("ok and missed", rows.ok_missed, "{:.0%}".format),
            numbers("measured variance", rows.variance_empirical),
            between("95% interval", rows.variance_low, rows.variance_high),
            numbers("variance in theory", rows.variance_theory),
            numbers("measured / theory", rows.variance_empirical / rows.variance_theory),
        )

    def ranking(self, ranks: pd.DataFrame) -> Sheet | None:
        if ranks.empty:
            return None
        first = ranks[ranks.by == UNITS[0]]
        cells = first.sort_values(["contest", "rank"], kind="stable").index
        columns = []
        for unit in UNITS:
            rows = ranks[ranks.by == unit].loc[cells]
            places = numbers(f"rank by {unit}", rows["rank"])
            ties = (rows.tied.eq(True) & (rows["rank"] > 1)).tolist()
            texts = [text + " (tied)" * tie for text, tie in zip(places.texts, ties, strict=True)]
            columns += [
                places._replace(texts=texts),
                numbers("work / least", rows.ratio),
                between("95% interval", rows.ratio_low, rows.ratio_high),
            ]
        return self._sheet(self.table.loc[cells], *columns, words("basis", first.basis[cells]))

    def _sheet(
        self, rows: pd.DataFrame, *columns: Column, marked: pd.Series | None = None
    ) -> Sheet:
        places = self.table.index.get_indexer(rows.index)
        names = [
            name._replace(texts=[name.texts[i] for i in places], keys=name.keys.iloc[places])
            for name in self.names
        ]
        return Sheet(*names, *columns, marked=marked)


def _setting(values: pd.Series) -> Column:
    if values.dtype.kind in "iuf":
        return numbers(str(values.name), values, labels.text)
    return words(str(values.name), values, "text")


def _exact(rows: pd.DataFrame) -> Column:
    column = numbers("exact", rows.log_exact, from_log)
    blanks = np.where(rows.status == FAILED, "", "not known").tolist()
    return column._replace(texts=[a or b for a, b in zip(column.texts, blanks, strict=True)])

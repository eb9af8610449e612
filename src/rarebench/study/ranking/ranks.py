"""The ranks, and how sure they are."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata

from rarebench.study import labels, work
from rarebench.study.statistics import TAILS

FIELDS = ("rank", "rank_low", "rank_high", "ratio", "ratio_low", "ratio_high", "tied")


def rank(table: pd.DataFrame, runs: xr.Dataset, seed: int) -> pd.DataFrame:
    """A row per unit for each cell that has a rival: another method on its model, with its n."""
    models = labels.names(table, labels.model_columns(table))
    methods = labels.names(table, labels.method_columns(table))
    contests = table.groupby([*labels.model_columns(table), "n"], sort=False, dropna=False)
    logs = runs.log_estimate.values
    parts = []
    for unit in work.UNITS:
        efforts = runs[unit].values
        for k, cells in enumerate(cells for _, cells in contests if len(cells) > 1):
            works = cells[[f"work_{unit}{end}" for end in ("", "_low", "_high")]]
            works = works.set_axis(["work", "work_low", "work_high"], axis=1)
            values = works.work.dropna()
            draws = [work.draws(cells.loc[i], logs[i], efforts[i], seed) for i in values.index]
            facts = {"by": unit, "model": models, "n": cells.n, "method": methods}
            part = pd.DataFrame(facts, cells.index).join([_compare(values, np.array(draws)), works])
            parts.append(part.assign(basis=cells.work_basis, contest=k))
    return pd.concat(parts) if parts else pd.DataFrame()


def _compare(values: pd.Series, draws: np.ndarray) -> pd.DataFrame:
    """`draws` has a row for each of the values, and a column for each resample."""
    if values.empty:
        return pd.DataFrame(columns=FIELDS, dtype=float)
    best = values.argmin()
    ranks = np.quantile(rankdata(draws, "min", axis=0), TAILS, axis=1, method="nearest")
    ratios = np.quantile(_over(draws, draws[best]), TAILS, axis=1, method="nearest")
    ratio = _over(values.to_numpy(), values.iloc[best])
    columns = (rankdata(values, "min"), *ranks, ratio, *ratios, ratios[0] <= 1)
    return pd.DataFrame(dict(zip(FIELDS, columns, strict=True)), values.index)


def _over(values: np.ndarray, best: np.ndarray) -> np.ndarray:
    """A method may have no variance at all, and is then still as good as itself."""
    with np.errstate(all="ignore"):
        return np.where(values == best, 1.0, values / best)

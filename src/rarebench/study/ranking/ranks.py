"""The ranks, and how sure they are."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from rarebench.study import labels, work

FIELDS = ("rank", "rank_low", "rank_high", "ratio", "ratio_low", "ratio_high")
AT_ONCE = 500  # cells, each with 1000 resamples


def rank(table: pd.DataFrame, runs: xr.Dataset, seed: int) -> pd.DataFrame:
    """A row per unit for each cell that has a rival: another method on its model, with its n."""
    contests = labels.numbered(table, [*labels.model_columns(table), "n"])
    contests = contests[contests.duplicated(keep=False)].sort_values(kind="stable")
    if contests.empty:
        return pd.DataFrame()
    facts = {
        "model": labels.names(table, labels.model_columns(table)),
        "n": table.n,
        "method": labels.names(table, labels.method_columns(table)),
    }
    logs = runs.log_estimate.values
    parts = []
    for unit in work.UNITS:
        works = {f"work{end}": table[f"work_{unit}{end}"] for end in ("", "_low", "_high")}
        efforts, found = runs[unit].values, np.full((len(table), len(FIELDS)), np.nan)
        for cells in _batches(contests[works["work"].notna()]):
            draws = np.concatenate(
                [
                    work.draws(table.iloc[some], logs[some], efforts[some], seed)
                    for some in np.array_split(cells.ravel(), math.ceil(cells.size / AT_ONCE))
                ]
            )
            values = works["work"].to_numpy()[cells]
            found[cells] = _compare(values, draws.reshape(*cells.shape, -1))
        places = dict(pd.DataFrame(found, table.index, FIELDS).items())
        tied = (places["ratio_low"] <= 1).astype(object).where(places["ratio"].notna())
        rest = {"basis": table.work_basis, "contest": contests}
        columns = {"by": unit, **facts, **places, "tied": tied, **works, **rest}
        parts.append(pd.DataFrame(columns, contests.index))
    return pd.concat(parts)


def _batches(contests: pd.Series) -> Iterator[np.ndarray]:
    """The numbers of the cells, with a row per contest. Those of one size go together."""
    sizes = contests.map(contests.value_counts())
    for size in sizes.unique():
        cells = contests.index[sizes == size].to_numpy().reshape(-1, size)
        step = max(1, AT_ONCE // size)
        yield from (cells[start : start + step] for start in range(0, len(cells), step))


def _compare(values: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The FIELDS, from values over (contest, cell) and their draws over resamples besides."""
    best = np.arange(len(values)), values.argmin(axis=1)
    ratio = _over(values, values[best][:, None])
    ratios = work.tails(_over(draws, draws[best][:, None]))
    return np.stack([_ranks(values), *work.tails(_ranks(draws)), ratio, *ratios], axis=-1)


def _ranks(values: np.ndarray) -> np.ndarray:
    """Among the cells of a contest. Equal values share the lower rank."""
    cells_last = np.moveaxis(values, 1, -1)
    ranks = pd.DataFrame(cells_last.reshape(-1, values.shape[1])).rank(axis=1, method="min")
    return np.moveaxis(ranks.to_numpy().reshape(cells_last.shape), -1, 1)


def _over(values: np.ndarray, best: np.ndarray) -> np.ndarray:
    """A method may have no variance at all, and is then still as good as itself."""
    with np.errstate(all="ignore"):
        return np.where(values == best, 1.0, values / best)

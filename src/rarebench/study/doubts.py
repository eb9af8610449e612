"""Which cells the reader should not trust, and why."""

import pandas as pd

from rarebench.statuses import ADVICE, UNKNOWN
from rarebench.study import work

FAILED = "failed"
# The signs that only a study can see, since they need the theory, other cells or many runs.
SIGNS = {
    "off_exact": "the mean is over four standard errors from the exact answer, so its interval is "
    "wrong: raise n, or lower dt. If the model states its own answer, check that too",
    "below_others": "the mean is far below that of another cell of the same model, so its runs "
    "have likely missed a way to the event",
    "below_theory": "the runs vary far less than the theory says, so they have likely missed the "
    "rare, large estimates: raise n",
    work.DOUBTFUL: "most runs doubt their own interval, so the spread may be too low: raise n",
}
BASES = {
    work.MEASURED: "the variance is that of the runs",
    work.THEORY: "the runs show too little, so the theory's variance stands in",
    "extinct": "more than half of the runs gave 0",
    "few_runs": f"there are under {work.ENOUGH_RUNS} runs, or a few of them carry the mean",
    FAILED: "the cell raised an error",
}


def find(table: pd.DataFrame) -> pd.Series:
    """A word for each cell: its status if that warns, or else a sign, or else a blank."""
    signs = table.work_basis.where(table.work_basis.isin(list(SIGNS)), "")
    signs = signs.mask(work.is_below_theory(table), "below_theory")  # even if ranked by the theory
    # A cell with too few runs to be ranked may still be plainly wrong.
    astray = (table.log_mean - table.log_exact).abs() > work.reach(table) + work.STEP_BIAS
    return table.status.where(table.status != "ok", signs.mask(astray, "off_exact"))


def meanings(found: pd.Series) -> list[tuple[str, int, str]]:
    counts = found[~found.isin(["", FAILED])].value_counts()
    return [(str(word), count, _meaning(str(word))) for word, count in counts.items()]


def bases(ranks: pd.DataFrame) -> dict[str, str]:
    used = ranks.basis.unique() if len(ranks) else ()
    return {basis: BASES.get(basis) or _meaning(basis) for basis in used}


def _meaning(word: str) -> str:
    advice = (ADVICE | SIGNS).get(word, UNKNOWN)
    return advice.replace("replicates", "seeds")  # a study's word for them

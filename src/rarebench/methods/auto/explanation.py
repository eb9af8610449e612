"""Adds to `auto`'s outcome what it chose and why."""

import math
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal

import numpy as np

from rarebench.methods.auto.series import Series
from rarebench.methods.auto.verdicts import outdoing
from rarebench.methods.outcome import Outcome
from rarebench.methods.suitability import Unsuitable


def explained(
    outcome: Outcome, best: Series | None, field: list[Series], witness: Series | None
) -> Outcome:
    """The first entrant's records are kept too, so that which there are depends on no choice."""
    if best is None:
        chosen, reason = "", "The budget ended before the first run did."
    else:
        why = _why(best, field, outcome.interval.status == "out_of_budget")
        chosen = best.entrant.method
        reason = " ".join([f"Chose {best.entrant}: {why}.", *_evidence(best, field, witness)])
    records = (field[0].outcome.records if best else {}) | outcome.records
    texts = {"chosen": ((), np.array(chosen)), "reason": ((), np.array(reason))}
    return replace(outcome, records=records | texts)


def _why(best: Series, field: list[Series], is_cut_short: bool) -> str:
    doubt = "" if best.is_sound else f", though with {best.outcome.interval.status}"
    if is_cut_short:
        return f"it had come furthest when the budget ended{doubt}"
    if _others(best, field):
        return (
            f"it came nearest{doubt}" if doubt else "it needed the least work of the sound methods"
        )
    if len(field) == 1:
        return "without a tolerance, no other is tried on a static model"
    return "it needed less work than another method's pilot would have"


def _others(best: Series, field: list[Series]) -> list[Series]:
    tried = [one for one in field if one is not best and (one.batches or one.failure)]
    return [one for one in tried if not isinstance(one.failure, Unsuitable)]


def _evidence(best: Series, field: list[Series], witness: Series | None) -> Iterator[str]:
    if witness:
        yield f"Checked by {witness.entrant}, which found {_found(witness)}."
    elif best.entrant.shifts:
        yield "No method that leaves the dynamics alone could check it."
    if others := _others(best, field):
        yield f"Also tried: {'; '.join(_verdict(one, best, field) for one in others)}."


def _verdict(series: Series, best: Series, field: list[Series]) -> str:
    if series.failure:
        return f"{series.entrant} failed ({series.failure})"
    if not series.is_sound:
        return f"{series.entrant} gave {series.outcome.interval.status}"
    if higher := outdoing(series, field):
        return f"{series.entrant} found only {_found(series)}, less than {higher.entrant}"
    return f"{series.entrant} needs {_rounded(_work(series) / _work(best))} times the work"


def _work(series: Series) -> float:
    return series.error**2 * sum(batch.n for batch in series.batches) * series.pace.effort or 1e-300


def _found(series: Series) -> str:
    value, reach = Decimal(series.outcome.log_estimate).exp(), math.expm1(series.outcome.reach)
    return f"{value:.2e} ± {_rounded(100 * reach)}%"


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"

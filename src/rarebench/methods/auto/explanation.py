"""Adds to `auto`'s outcome what it chose and why."""

import math
from dataclasses import replace
from decimal import Decimal

import numpy as np

from rarebench.methods.auto.series import Series
from rarebench.methods.auto.verdicts import outdoing
from rarebench.methods.goal import Goal
from rarebench.methods.outcome import Outcome
from rarebench.methods.suitability import Unsuitable


def explained(
    outcome: Outcome, best: Series | None, field: list[Series], witness: Series | None, goal: Goal
) -> Outcome:
    """The first entrant's records are kept too, so that which there are depends on no choice."""
    if best is None:
        chosen, reason = "", "The budget ended before the first run did."
    else:
        chosen, reason = best.entrant.method, " ".join(_sentences(best, field, witness, goal))
    records = (field[0].outcome.records if best else {}) | outcome.records
    texts = {"chosen": ((), np.array(chosen)), "reason": ((), np.array(reason))}
    return replace(outcome, records=records | texts)


def _sentences(best: Series, field: list[Series], witness: Series | None, goal: Goal) -> list[str]:
    others = [one for one in field if one is not best and (one.batches or one.failure)]
    others = [one for one in others if not isinstance(one.failure, Unsuitable)]
    if not best.is_sound and others:
        why = f"no method was sound, and it came nearest, with {best.outcome.interval.status}"
    elif others:
        why = "of the methods that were sound, it needed the least work"
    elif len(field) == 1:
        why = "no other method suits"
    elif goal.is_set or best.is_sound:
        why = "it needed less work than another method's pilot would have"
    else:
        why = "without rtol no other is tried"
    sentences = [f"Chose {best.entrant}: {why}."]
    if witness:
        sentences.append(f"Checked by {witness.entrant}, which found {_found(witness)}.")
    elif best.entrant.shifts:
        sentences.append("No method that leaves the dynamics alone could check it.")
    verdicts = [_verdict(one, best, field) for one in others]
    return sentences + [f"Also tried: {'; '.join(verdicts)}."] * bool(verdicts)


def _verdict(series: Series, best: Series, field: list[Series]) -> str:
    if series.failure:
        return f"{series.entrant} failed ({series.failure})"
    if not series.is_sound:
        return f"{series.entrant} gave {series.outcome.interval.status}"
    if higher := outdoing(series, field):
        return f"{series.entrant} found only {_found(series)}, less than {higher.entrant}"
    return f"{series.entrant} needs {_work(series) / _work(best):.2g} times the work"


def _work(series: Series) -> float:
    return series.error**2 * sum(batch.n for batch in series.batches) * series.pace.effort or 1e-300


def _found(series: Series) -> str:
    value, reach = Decimal(series.outcome.log_estimate).exp(), math.expm1(series.outcome.reach)
    return f"{value:.2e} ± {100 * reach:.2g}%"

"""What one method's estimate says of another's.

An unbiased estimate is seldom far too high, and often far too low: it lacks whatever its paths did
not find. So of two that disagree, the higher is believed.
"""

import math

from rarebench.methods.auto.series import Series

DISAGREEING = 3.5  # standard errors
SURE = 2.5  # standard errors by which a check rules out a missing half
DOUBTFUL_ERROR = 0.5  # the least that is assumed of a series whose interval is not trusted
LEAST_GAP = 0.01  # in logs


def outdoing(series: Series, field: list[Series]) -> Series | None:
    """A series that has found clearly more."""
    return next((other for other in field if _exceeds(other, series)), None)


def confirms(witness: Series, leader: Series) -> bool:
    """Whether a method that leaves the dynamics alone finds no more, and rules out the double."""
    if witness.entrant.shifts or not witness.is_sound:
        return False
    return not _exceeds(witness, leader) and SURE * witness.error <= _margin(witness, leader)


def error_to_confirm(witness: Series, leader: Series) -> float:
    """The error at which the witness would confirm the leader or outdo it, as they stand now."""
    if not witness.is_sound:
        return math.log(2) / SURE
    gap = witness.outcome.log_estimate - leader.outcome.log_estimate
    needed = max(_margin(witness, leader) / SURE, gap / DISAGREEING)
    return min(needed, 0.9 * witness.error)


def _margin(witness: Series, leader: Series) -> float:
    """How far the witness is under twice the leader. One that is low earns nothing by that."""
    return math.log(2) - max(witness.outcome.log_estimate - leader.outcome.log_estimate, 0)


def _exceeds(one: Series, other: Series) -> bool:
    if not (one.batches and other.batches) or one.failure:
        return False
    gap = one.outcome.log_estimate - other.outcome.log_estimate
    return gap > max(DISAGREEING * math.hypot(_error(one), _error(other)), LEAST_GAP)


def _error(series: Series) -> float:
    return series.error if series.is_sound else max(series.error, DOUBTFUL_ERROR)

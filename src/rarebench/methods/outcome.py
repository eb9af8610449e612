"""What one replicate of a method returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rarebench.engine.run import Run


class Interval(NamedTuple):
    """A 95% interval for the log of the probability, and "ok" or why it is not to be trusted."""

    log_low: float
    log_high: float
    status: str


@dataclass(frozen=True)
class Outcome:
    log_estimate: float
    interval: Interval
    records: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)
    # If even the pilot found no way to the threshold, the highest value that it saw.
    stalled_at: float | None = None
    cautions: tuple[str, ...] = ()  # sentences for the user


Estimator = Callable[[Run, int], Outcome]

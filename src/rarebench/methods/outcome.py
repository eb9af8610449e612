"""What one replicate of a method returns."""

import math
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

    @property
    def is_sound(self) -> bool:
        return self.interval.status == "ok"

    @property
    def reach(self) -> float:
        """The longer side of the interval, in logs, or infinity if there is none."""
        low, high, _ = self.interval
        if not math.isfinite(high - low):
            return math.inf
        return max(high - self.log_estimate, self.log_estimate - low)


Estimator = Callable[[Run, int], Outcome]


@dataclass(frozen=True)
class Piloted:
    """An estimator in two parts, so that many runs can share one pilot.

    `tune` makes the pilot for runs of about n, and returns the estimator with all that it learned
    frozen.
    """

    tune: Callable[[Run, int], Estimator]

    def __call__(self, run: Run, n: int) -> Outcome:
        return self.tune(run, n)(run, n)


def tuned(estimator: Estimator, run: Run, n: int) -> Estimator:
    """The estimator after its pilot, if that can be made apart."""
    tune = getattr(estimator, "tune", None)
    return estimator if tune is None else tune(run, n)

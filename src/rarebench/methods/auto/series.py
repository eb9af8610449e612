"""The runs of one method that share a pilot, and their pooled estimate."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from rarebench.engine import stopwatch
from rarebench.engine.run import Run
from rarebench.engine.weights import log_sum, shares
from rarebench.methods.outcome import Estimator, Interval, Outcome, tuned
from rarebench.methods.visits import with_visits
from rarebench.models.kinds import Model

Z = float(special.ndtri(0.975))
# The time that an advance takes besides its steps, in steps: for each particle, and in all.
COMPILED, PYTHON = (40, 15_000), (5, 0)


@dataclass
class Entrant:
    """`price` is a guess at its pilot's effort, in units of the first entrant's. One that `shifts`
    the noise is not believed without a check. One that `explores` finds ways that the score hides,
    and so checks every other if it can."""

    method: str
    build: Callable[[], Estimator]
    price: float = 0
    shifts: bool = False
    explores: bool = False
    learns: str = ""

    def __post_init__(self) -> None:
        self._lock, self._built = threading.Lock(), list[Estimator]()

    @classmethod
    def of(
        cls,
        model: Model,
        method: Callable[..., Estimator],
        price: float = 0,
        shifts: bool = False,
        explores: bool = False,
        **options: Any,
    ) -> "Entrant":
        learned = [name for name in ("potential", "importance") if options.get(name) == "learned"]
        build = partial(method, model, **options)
        return cls(method.__name__, build, price, shifts, explores, "".join(learned))

    def estimator(self) -> Estimator:
        """Compiled when it is first needed, and then shared by the replicates."""
        with stopwatch.paused(), self._lock:
            self._built = self._built or [self.build()]
        return self._built[0]

    def __str__(self) -> str:
        return f"{self.method} with a learned {self.learns}" if self.learns else self.method


class Usage(NamedTuple):
    """`effort` stands for time in every choice, so that none depends on the clock."""

    cost: float = 0
    effort: float = 0
    seconds: float = 0

    @classmethod
    def of(cls, run: Run, per_particle: int, per_advance: int) -> "Usage":
        overhead = per_particle * run.handled + per_advance * run.advances
        return cls(run.cost, run.cost + overhead, stopwatch.now())

    def since(self, before: "Usage") -> "Usage":
        return Usage(*np.subtract(self, before).tolist())


class Batch(NamedTuple):
    n: int
    outcome: Outcome
    usage: Usage


class Series:
    """`tuning` is the n for which the pilot is made."""

    def __init__(self, entrant: Entrant, run: Run, meter: Callable[[], Usage], tuning: int) -> None:
        self.entrant, self._run, self._meter, self._tuning = entrant, run, meter, tuning
        self.batches: list[Batch] = []
        self.effort = 0.0  # with the pilot's
        self.failure: Exception | None = None
        self._frozen: Estimator | None = None

    def draw(self, n: int) -> None:
        run, began = self._run, self._meter()
        self._frozen = self._frozen or tuned(self.entrant.estimator(), run, self._tuning)
        piloted = self._meter()
        outcome = with_visits(self._frozen(run, n), run, n)
        run.visitor = None  # its verdict is given
        self.batches.append(Batch(n, outcome, self._meter().since(piloted)))
        self.effort += self._meter().since(began).effort
        self.outcome = pooled(self.batches)

    @property
    def is_sound(self) -> bool:
        return bool(self.batches) and not self.failure and self.outcome.is_sound

    @property
    def is_confirmed(self) -> bool:
        """A series that grows until it looks sound will at some time look so by chance."""
        return self.is_sound and sum(batch.outcome.is_sound for batch in self.batches) > 1

    @property
    def error(self) -> float:
        """The standard error of the log of the estimate."""
        return self.outcome.reach / Z

    def lacking(self, error: float) -> float:
        """How many more particles it takes to come down to that error."""
        present = min(self.error, 0.5)  # more is mostly the doubt about the error itself
        return sum(batch.n for batch in self.batches) * ((present / error) ** 2 - 1)

    @property
    def pace(self) -> Usage:
        """Of one particle in the largest batch, whose overhead counts least."""
        n, _, usage = max(reversed(self.batches), key=lambda batch: batch.n)
        return Usage(max(usage.cost, 1) / n, max(usage.effort, 1) / n, usage.seconds / n)


def pooled(batches: list[Batch]) -> Outcome:
    """The mean by size, since weights by precision would favour the runs that came out low."""
    outcomes = [batch.outcome for batch in batches]
    sizes = np.array([batch.n for batch in batches], float)
    logs = np.array([outcome.log_estimate for outcome in outcomes]) + np.log(sizes / sizes.sum())
    if len(batches) == 1 or not math.isfinite(logs.max()):
        return outcomes[-1]
    parts, log_estimate = shares(logs), log_sum(logs)
    variance = np.sum((parts * [min(outcome.reach / Z, 1) for outcome in outcomes]) ** 2)
    # Batches that differ by more than their intervals allow have understated their errors.
    freedom, expected = len(batches) - 1, sizes / sizes.sum()
    scatter = np.sum((parts - expected) ** 2 / expected)
    if scatter > special.chdtri(freedom, 0.01) * variance:
        variance = scatter / freedom
    statuses = np.array([outcome.interval.status for outcome in outcomes])
    status = max(reversed(statuses), key=lambda status: parts[statuses == status].sum())
    reach = Z * math.sqrt(variance)
    interval = Interval(log_estimate - reach, log_estimate + reach, str(status))
    typical = outcomes[np.where(statuses == status, sizes, 0).argmax()]
    return replace(typical, log_estimate=log_estimate, interval=interval)

"""The mean over independent paths, with conditioning and a control variate if they are given."""

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy import special

from rarebench import checks
from rarebench.engine.bulk import each
from rarebench.engine.particles import Particles
from rarebench.engine.process import Measure, Process
from rarebench.engine.run import Run
from rarebench.engine.weights import log_sum
from rarebench.methods import intervals
from rarebench.methods.outcome import Interval, Outcome
from rarebench.models.kinds import Function

IMPLAUSIBLE = 6  # standard errors


class PathMean:
    """`conditional` is the chance that the next step meets the event, or its expected payoff.
    `control_variate` is a function of a path's end, whose mean under the model is `control_mean`.
    """

    def __init__(
        self,
        process: Process,
        conditional: Function | None,
        control_variate: Function | None,
        control_mean: float | None,
    ) -> None:
        if (control_variate is None) != (control_mean is None):
            raise ValueError(
                "control_mean is the exact mean of control_variate: give both, or neither"
            )
        self._log_payoff_of = process.log_payoff_of
        self._chance_of: Measure | None = None
        self._variate_of: Measure | None = None
        if conditional is not None:
            top, demand = 1 + 1e-9, "a chance, from 0 to 1"
            if process.model.payoff is not None:
                top, demand = math.inf, "finite and not negative"
            self._chance_of = process.checked(
                "conditional", conditional, lambda p: (p >= 0) & (p < top), demand
            )
        if control_variate is not None:
            self._mean = checks.number("control_mean", control_mean)
            self._variate_of = process.checked(
                "control_variate", control_variate, np.isfinite, "finite"
            )

    def __call__(
        self,
        run: Run,
        process: Process,
        n: int,
        log_weight_of: Measure = lambda particles: np.zeros(len(particles)),
        counts: Measure | None = None,
    ) -> Outcome:
        """`log_weight_of` is a path's ratio so far, and `counts` can leave some states out. The
        variate's mean over the rest is not known, so then it is not used."""

        def log_share_of(paths: Particles) -> np.ndarray:
            log_weights = log_weight_of(paths)
            return np.where(counts(paths), log_weights, -math.inf) if counts else log_weights

        particles = process.start(n, run.rng)
        log_values = self._values(run, process, particles, log_share_of)
        plain = Outcome(log_sum(log_values) - math.log(n), intervals.independent(log_values))
        if self._variate_of is None or counts or plain.log_estimate == -math.inf:
            return plain
        variates = self._variate_of(particles)
        with np.errstate(divide="ignore", over="ignore"):
            variates = np.sign(variates) * np.exp(np.log(abs(variates)) + log_weight_of(particles))
        return _controlled(plain, log_values, variates - self._mean)

    def _values(
        self, run: Run, process: Process, particles: Particles, log_weight_of: Measure
    ) -> np.ndarray:
        def log_value_of(hits: Particles) -> np.ndarray:
            return log_weight_of(hits) + self._log_payoff_of(hits)

        log_values = np.full(len(particles), -math.inf)
        if self._chance_of is None:
            run.expect(len(particles))
            run.advance(process, particles)
        if len(hit := particles.reaching(math.inf)):  # with conditioning, those that start there
            log_values[hit] = each(lambda rows: log_value_of(particles[rows]), hit)
        if self._chance_of is None:
            return log_values

        # Each step that could be the first to meet the event counts for its chance of doing so.
        first = (process.steps or 0) - 1 if process.model.monitor == "final" else 0
        run.expect(len(particles) * ((process.steps or math.inf) - first + 1))
        going, alive = particles.copy(), np.arange(len(particles))
        for clock in itertools.count(first):
            run.advance(process, going, until=clock)
            if not (running := going.running).all():
                particles[alive[~running]] = going[np.flatnonzero(~running)]
                going, alive = going[np.flatnonzero(running)], alive[running]
            if not len(alive):
                break
            with np.errstate(divide="ignore"):
                terms = np.log(self._chance_of(going)) + log_weight_of(going)
            log_values[alive] = np.logaddexp(log_values[alive], terms)
        return log_values


def _controlled(plain: Outcome, log_values: np.ndarray, errors: np.ndarray) -> Outcome:
    """Subtracts a multiple of the variate's errors. Each half of the paths gets its coefficient
    from the other half, which keeps the mean unbiased."""
    n, top, size = len(errors), log_values.max(), abs(errors).max()
    if n < 4 or not 0 < size < math.inf:
        return plain
    values, errors = np.exp(log_values - top), errors / size
    if abs(errors.mean()) > IMPLAUSIBLE * errors.std() / math.sqrt(n):
        return plain  # the mean is wrong, or lies where the tilt never goes
    rest, halves = values.copy(), (slice(0, None, 2), slice(1, None, 2))
    for own, other in (halves, halves[::-1]):
        if np.ptp(errors[other]) > 0:
            centred = errors[other] - errors[other].mean()
            rest[own] -= (centred * values[other]).sum() / (centred**2).sum() * errors[own]
    if rest.mean() <= 0:  # it has no log
        return replace(plain, interval=plain.interval._replace(status="few_ancestors"))

    # The two may differ on few paths, or on none yet: allow for one more, of a hit's size.
    squares = np.append((rest - rest.mean()) ** 2, (values**3).sum() / values.sum())
    freedom = max(squares.sum() ** 2 / (squares**2).sum(), 4)
    reach = special.stdtrit(freedom, 0.975) * math.sqrt(squares.sum()) / rest.sum()
    log_mean = top + math.log(rest.mean())
    return Outcome(log_mean, Interval(log_mean - reach, log_mean + reach, plain.interval.status))

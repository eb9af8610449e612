"""The operations that a user's method is made of, and the outcome of what it returns."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from rarebench import checks
from rarebench.engine import memory
from rarebench.engine import run as engine
from rarebench.engine.resampling import SCHEMES
from rarebench.engine.weights import log_sum, log_sums_by
from rarebench.methods import intervals
from rarebench.methods.outcome import Interval, Outcome
from rarebench.methods.users.particles import Particles, Source, log_values, per_particle
from rarebench.methods.users.workshop import Workshop
from rarebench.models.kinds import Function, Model

NO_INTERVAL = Interval(math.nan, math.nan, "no_interval")
ABOVE_ONE = "a run estimated a probability above 1; a number that a method returns must be a log"
SURE_TO_FIT = 10**5  # particles; asking for the free memory would slow small runs


class Run:
    """One replicate of a method, which gets it as its first argument.

    No operation changes the particles that it is given.
    """

    def __init__(self, model: Model, run: engine.Run, workshop: Workshop) -> None:
        self._model, self._run, self._workshop = model, run, workshop
        self._started = 0

    @property
    def model(self) -> Model:
        """The model, for its threshold, horizon and other fields."""
        return self._model

    @property
    def rng(self) -> np.random.Generator:
        """The replicate's own generator, for any random choice that the method makes itself."""
        return self._run.rng

    def start(self, n: int, *, importance: Function | None = None) -> Particles:
        """n new paths at time 0, each of weight 1 / n.

        Their peaks, levels and floors are those of `importance`, a function like the score.
        """
        n, process = self._count(n), self._workshop.process(importance)
        paths, ancestors = process.start(n, self.rng), self._started + np.arange(n)
        self._started += n
        source = Source(self, process, importance)
        return Particles(source, paths, np.full(n, -math.log(n)), ancestors)

    def advance(
        self,
        particles: Particles,
        *,
        level: float | np.ndarray = math.inf,
        floor: float | np.ndarray = -math.inf,
        until: float | np.ndarray = math.inf,
    ) -> Particles:
        """The particles after each has moved until it ends, its peak is at the level, a step leaves
        it under the floor, or its time is `until`. A limit is one number, or one for each."""
        process, paths = self._own(particles)._source.process, particles._paths.copy()
        level = per_particle("level", level, len(paths))
        floor = per_particle("floor", floor, len(paths))
        clock = np.rint(per_particle("until", until, len(paths)) / process.tick)
        if len(paths):
            level, floor, clock = (x if x.ndim else float(x) for x in (level, floor, clock))
            self._run.advance(process, paths, level, floor=floor, until=clock)
        return replace(particles, _paths=paths)

    def select(
        self,
        particles: Particles,
        n: int,
        *,
        log_potential: float | np.ndarray = 0.0,
        resampling: str = "multinomial",
    ) -> Particles:
        """n copies, drawn in proportion to weight times potential, or none if all those are 0.

        The copies' weights divide the potential out again, so on average nothing changes.
        """
        count, n = len(self._own(particles)), self._count(n)
        log_psi = np.broadcast_to(log_values("log_potential", log_potential, count), count)
        if checks.one_of("resampling", resampling, SCHEMES) == "keep_survivors" and count > n:
            raise ValueError(f"keep_survivors cannot keep {count} particles among {n}")
        if (particles._log_weight + log_psi).max(initial=-math.inf) == -math.inf:
            return particles[:0]

        log_psi = log_psi - log_psi.max()  # a vast constant would round the weights away
        log_g = particles._log_weight + log_psi
        parents = self._run.select(log_g, n, resampling)
        drift = math.log1p(1 / max(n - 1, 1)) if resampling == "multinomial" else 0.0
        return replace(
            particles[parents],
            _log_weight=log_sum(log_g) - math.log(n) - log_psi[parents],
            _drift=particles._drift + drift,
        )

    def evaluate(self, function: Function, particles: Particles) -> np.ndarray:
        """The value at each particle of a function that takes the same arguments as the score."""
        paths, measure = self._own(particles)._paths, self._workshop.measure(function)
        return measure(paths) if len(paths) else np.empty(0)

    def _own(self, particles: Any) -> Particles:
        if not isinstance(particles, Particles):
            raise TypeError(
                f"expected particles, such as those of run.start, not {particles!r:.60}"
            )
        if particles._source.run is not self:
            raise ValueError("these particles are from another run, and runs must share nothing")
        return particles

    def _count(self, n: int) -> int:
        if (n := checks.whole("the number of particles", n)) > SURE_TO_FIT:
            memory.require(
                memory.of_particles(n, self._workshop.model), f"{n} particles", "use fewer"
            )
        return n


def outcome_of(run: Run, result: Any) -> Outcome:
    if isinstance(result, Particles):
        return _of_particles(run, run._own(result))
    if isinstance(result, bool) or not isinstance(result, Real) or not float(result) < math.inf:
        raise ValueError(f"it must return particles or the log of its estimate, not {result!r:.60}")
    if run.model.payoff is not None:
        raise ValueError("this model has a payoff, which counts only if particles are returned")
    log_estimate = float(result)
    interval = intervals.EXTINCT if log_estimate == -math.inf else NO_INTERVAL
    return Outcome(log_estimate, interval, cautions=(ABOVE_ONE,) if log_estimate > 0 else ())


def _of_particles(run: Run, particles: Particles) -> Outcome:
    weighty = particles[particles._log_weight > -math.inf]
    if unfinished := weighty.running.sum():
        raise ValueError(
            f"it returned {unfinished} particles that are still running, and might yet meet the "
            "event; return run.advance(particles), which takes them to their end"
        )
    if not len(hits := weighty[weighty.hit]):
        return Outcome(-math.inf, intervals.EXTINCT)
    log_hits = hits._log_weight + hits._source.process.log_payoff_of(hits._paths)
    # A pilot's particles pass for families without a hit, which can only widen the interval.
    families = log_sums_by(hits._ancestor, log_hits, run._started)
    drifts = hits._drift / math.log1p(1 / max(run._started - 1, 1))
    interval = intervals.by_family(families, intervals.Evenness.of(log_hits), drifts)
    return Outcome(log_sum(log_hits), interval)

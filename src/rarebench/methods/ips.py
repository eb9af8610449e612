"""The interacting particle system of Del Moral and Garnier (2005), in the notation of Chraibi,
Dutfoy, Galtier and Garnier (2018): ψ is the product of the potentials so far."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from rarebench import checks
from rarebench.engine.bulk import product
from rarebench.engine.particles import Particles
from rarebench.engine.process import Measure, Process
from rarebench.engine.processes import fastest_process, stepping_process
from rarebench.engine.resampling import SCHEMES
from rarebench.methods.fixed_effort import FixedEffort
from rarebench.methods.interacting import interact, regular
from rarebench.methods.learning.potential import with_learned_chances
from rarebench.methods.learning.score import may_learn_importance
from rarebench.methods.levels import level_chooser
from rarebench.methods.outcome import Estimator, Piloted
from rarebench.methods.potentials import Schedule, checked_log_potential, with_learned_potential
from rarebench.models.kinds import Function, Model

NAMED = ("exponential", "chernoff", "optimal", "learned")


@may_learn_importance
def ips(
    model: Model,
    *,
    log_potential: Function | str | None = None,
    tilt: float | None = None,
    every: int | None = None,
    times: Sequence[float] | None = None,
    levels: str | Sequence[float] | None = None,
    resampling: str | None = None,
    importance: Function | None = None,
    pilot: int | None = None,
    success: float = 0.6,
    entrances: bool = False,
) -> Estimator:
    """Paths are selected by potentials, at set times or at levels."""
    if isinstance(log_potential, str):
        checks.one_of("log_potential", log_potential, NAMED)
    if (log_potential == "exponential") != (tilt is not None):
        raise ValueError('log_potential="exponential" is exp(tilt · score): give both, or neither')
    if sum(when is not None for when in (every, times, levels)) > 1:
        raise ValueError("every, times and levels each say when to select: give one of them")
    if entrances and levels is None:
        raise ValueError("entrances are into levels: give levels too")
    is_learned = log_potential == "learned" or (log_potential is None and levels is None)
    given = None if is_learned else log_potential
    scheme = resampling or ("systematic" if is_learned and levels is None else "multinomial")
    checks.one_of("resampling", scheme, SCHEMES)

    if levels is not None:
        process = fastest_process(model, importance)
        chooser = level_chooser(process, levels, pilot, success)
        log_psi_k = _at_levels(process, given, tilt)
        climb = FixedEffort(process, log_psi_k, chooser, scheme, entrances, ratio=True)
        return Piloted(partial(with_learned_chances, climb, pilot)) if is_learned else climb

    process = stepping_process(model, importance)
    schedule = _schedule(process, every, times)
    if given is None:
        return with_learned_potential(process, schedule, scheme, pilot, success)
    log_psi = _in_time(process, given, tilt)
    return lambda run, n: interact(run, process, n, schedule(1), lambda x, _: log_psi(x), scheme)


def _in_time(process: Process, log_potential: Function | str, tilt: float | None) -> Measure:
    if tilt is not None:
        slope, height_of = checks.number("tilt", tilt), process.height_of

        def log_psi(particles: Particles) -> np.ndarray:
            if not np.isfinite(heights := height_of(particles)).all():  # much the quicker to find
                heights = np.nan_to_num(heights, neginf=-1e100)
            return product(heights, slope)

        return log_psi
    if not isinstance(log_potential, str):
        return checked_log_potential(process, log_potential)

    from rarebench.theory.potentials import in_time

    formula = in_time(process.model, log_potential)
    return lambda particles: formula(particles.state, particles.time)


def _at_levels(
    process: Process, log_potential: Function | str | None, tilt: float | None
) -> Callable[[list[float], int, Particles], np.ndarray]:
    if log_potential is None:
        return lambda levels, k, passed: np.zeros(len(passed))
    if tilt is not None or not isinstance(log_potential, str):
        log_psi = _in_time(process, log_potential, tilt)
        return lambda levels, k, passed: _with_hits(log_psi(passed), passed)

    from rarebench.theory.potentials import at_levels

    model, name = process.model, log_potential
    at_levels(model, name, np.array([model.threshold]))  # refuses before any run

    def named(levels: list[float], k: int, passed: Particles) -> np.ndarray:
        formula = at_levels(model, name, np.array([*levels, model.threshold]))
        return _with_hits(formula(k, passed.state, passed.time), passed)

    return named


def _with_hits(log_psi: np.ndarray, passed: Particles) -> np.ndarray:
    """A path that has leapt to the event is sure to finish, whatever ψ says of its state."""
    return np.where(passed.hit, max(log_psi.max(), -1e100), log_psi)


def _schedule(process: Process, every: int | None, times: Sequence[float] | None) -> Schedule:
    if times is None:
        gap = None if every is None else checks.whole("every", every)
        return lambda usual: regular(process, gap or usual)
    if isinstance(times, str) or np.ndim(times) != 1 or not len(times):
        raise TypeError(f"times must be a list of at least one time, not {times!r}")
    clocks = [round(time / process.tick) for time in checks.increasing("times", times)]
    if clocks[0] < 0 or clocks[-1] > (process.steps or math.inf):
        raise ValueError(f"times must lie between 0 and the horizon, but they are {list(times)}")
    return lambda _: list(dict.fromkeys(clocks))

"""The levels of a splitting method: given, equal, or placed by a pilot.

They are returned without the last one, which is always the event itself.
"""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from rarebench import checks, theory
from rarebench.engine import memory
from rarebench.engine.process import Process
from rarebench.engine.run import Run


class Ladder(NamedTuple):
    levels: list[float]
    stalled_at: float | None = None  # the highest value seen by a pilot that got no further


def level_chooser(
    process: Process, levels: Any, pilot: int | None, success: float
) -> Callable[[Run, int], Ladder]:
    if pilot is not None:
        pilot = checks.whole("pilot", pilot, least=2)
        memory.require(2 * memory.of_particles(pilot, process.model), "the pilot", "lower pilot")
    checks.fraction("success", success)
    if (fixed := _fixed(process, levels)) is None:
        return lambda run, n: _adaptive(run, process, n, pilot or _default_pilot(n), success)
    return lambda run, n: Ladder(fixed)


def fixed_count(process: Process, levels: Any) -> int | None:
    """The number of levels before the event, unless a pilot decides it."""
    return None if (fixed := _fixed(process, levels)) is None else len(fixed)


def _fixed(process: Process, levels: Any) -> list[float] | None:
    if not isinstance(levels, str):
        return _given(process, levels)
    is_equal = checks.one_of("levels", levels, ("adaptive", "equal")) == "equal"
    return _equal(process) if is_equal else None


def _given(process: Process, levels: Any) -> list[float]:
    levels = levels.tolist() if hasattr(levels, "tolist") else levels
    if not isinstance(levels, Collection) or isinstance(levels, Mapping) or len(levels) == 0:
        raise TypeError(f'levels must be "adaptive", "equal" or a list of numbers, not {levels!r}')
    values = [checks.number(f"levels[{k}]", level) for k, level in enumerate(levels)]
    threshold = process.model.threshold
    if math.isclose(values[-1], threshold, rel_tol=1e-12):
        ordered = values.copy()
        values.pop()
    elif process.has_importance:
        ordered = values
    else:
        raise ValueError(f"levels must end at the threshold {threshold}, not at {values[-1]}")
    checks.increasing("levels", ordered)
    return values


def _equal(process: Process) -> list[float]:
    if process.has_importance:
        raise ValueError('levels="equal" are levels of the score; with importance, use "adaptive"')
    try:
        return theory.equal_levels(process.model)[:-1].tolist()
    except ValueError as error:
        raise ValueError(f'levels="equal": {error}. Use "adaptive", or give the levels') from None


def _default_pilot(n: int) -> int:
    return min(max(100, n // 50), 2000)


def _adaptive(run: Run, process: Process, n: int, size: int, success: float) -> Ladder:
    """A pilot that stalls is tried again with more particles, until it is as large as the run."""
    largest = max(16 * size, n)
    while (ladder := _pilot(run, process, size, success)).stalled_at is not None:
        if size >= min(largest, 100_000):
            return _extended(ladder, process)
        size = min(4 * size, largest)
    return ladder


def _pilot(run: Run, process: Process, size: int, success: float) -> Ladder:
    """The I2S paper's section 2.3: a level is a quantile of the maxima of paths from the last."""
    top = math.inf if process.has_importance else process.model.threshold
    particles = process.start(size, run.rng)
    levels: list[float] = []
    reached = float(particles.peak.min())
    power = 0.0
    while True:
        scouts, keys = particles.copy(), run.new_keys(size)
        run.advance(process, scouts, exact_peaks=True, keys=keys)
        # Tied maxima can hold the quantile at the last level: then take the next value up.
        rank = max(int((1 - success) * size), int(np.count_nonzero(scouts.peak <= reached)))
        if rank >= size:
            break
        reached = float(np.partition(scouts.peak, rank)[rank])
        if reached >= top:
            return Ladder(levels)
        levels.append(reached)
        run.advance(process, particles, reached, keys=keys)  # the same paths, so some must pass
        passed = particles.peak >= reached
        hopeful = np.flatnonzero(passed & (particles.running | particles.hit))
        if not len(hopeful):
            break
        # A level that all pass is charged too, or an ever rising importance would never end.
        power += math.log10(min(len(hopeful) / size, (1 + success) / 2))
        refuse_hopeless(process, levels, power, "raise pilot")
        particles = particles[hopeful[run.select(np.zeros(len(hopeful)), size, "systematic")]]
    return Ladder(levels, stalled_at=reached)


def refuse_hopeless(process: Process, levels: list[float], power: float, remedy: str) -> None:
    """Stops a climb that is down to 10^power and would, at its present pace, go under 1e-1000."""
    middle, threshold = levels[len(levels) // 2], process.model.threshold
    early, late = middle - levels[0], levels[-1] - middle
    if power < -50 and late <= early and not process.has_importance:  # a rising pace tells nothing
        power *= 1 + (threshold - levels[-1]) / (2 * late)
    if power < -1000:
        raise ValueError(
            f"the threshold {threshold} is out of reach, or too rare for so few paths: after "
            f"{len(levels)} levels they are only at {levels[-1]:.6g}. Check the threshold against "
            f"the range of the score. If it can be reached, {remedy}"
        )


def _extended(ladder: Ladder, process: Process) -> Ladder:
    """Any levels keep the estimate unbiased, so go on at the pilot's usual pace."""
    if process.has_importance or len(ladder.levels) < 2:
        return ladder
    last, threshold = ladder.levels[-1], process.model.threshold
    count = min((threshold - last) / np.median(np.diff(ladder.levels)), len(ladder.levels))
    rest = np.linspace(last, threshold, math.ceil(count) + 1)[1:-1]
    return ladder._replace(levels=[*ladder.levels, *rest.tolist()])

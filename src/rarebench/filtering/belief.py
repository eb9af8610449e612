"""The filter's step: from its belief after one measurement to its belief after the next."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rarebench.engine.particles import Particles
from rarebench.engine.run import Run
from rarebench.engine.weights import effective_size, log_sum, shares
from rarebench.filtering.cloud import ISLANDS, Cloud
from rarebench.filtering.motion import Motion
from rarebench.filtering.sensors import Sensor
from rarebench.filtering.series import Row
from rarebench.filtering.steering import Aims, Steering

USUAL = Aims(bulk=0.45, margin=0.3, distance=0.25)
SURPRISED = Aims(bulk=0.2, margin=0.15, distance=0.15, fit=0.5)
RAREST = 1e-20
# If under this fraction of n fits a measurement, the step is taken again with so many times n.
EFFORTS = {0.025: 2, 0.01: 16}
ENOUGH = 5 * ISLANDS  # effective particles
COLLAPSE = ENOUGH / 2  # with fewer independent ones, later rows do not restore the tails
# An island's weight is its likelihood of the measurements. Over a long series those drift apart
# until one island is left, so each measurement counts for this much less than the next.
MEMORY = 0.95


class Belief(NamedTuple):
    cloud: Cloud | None = None  # with weights that add up to 1
    clock: int = 0
    log_likelihoods: np.ndarray = np.zeros(ISLANDS)  # each island's, of all measurements so far
    gap: float = 1
    is_sound: bool = True
    has_collapsed: bool = False  # then it is never sound again


def updated(
    belief: Belief,
    row: Row,
    run: Run,
    n: int,
    motion: Motion,
    sensor: Sensor,
    steer: Callable[[Aims, float], Steering],
) -> Belief:
    """It changes nothing that it is given, so a measurement that is refused leaves no trace."""
    log_masses = np.zeros(ISLANDS) if belief.cloud is None else belief.cloud.log_masses()
    lost = log_masses == -math.inf
    log_masses[lost] = 0

    def attempt(size: int, steering: Steering, longest: int) -> tuple[Cloud, Cloud]:
        cloud = motion.start(run, size) if belief.cloud is None else belief.cloud
        cloud, clock = cloud.times((MEMORY - 1) * log_masses[cloud.islands]), belief.clock
        while clock < row.clock and len(cloud := cloud.where(cloud.particles.running)):
            end = min(clock + longest, row.clock)
            is_near = row.clock - clock <= longest
            cloud, clock = steering.leg(
                run, cloud, size if is_near else min(size, 3 * n), clock, end
            )
        prior = cloud.where(motion.present(cloud.particles, row.clock))
        return prior, _weighed(prior, row.y, motion, sensor)

    def fit(particles: Particles) -> np.ndarray:
        later = steering.forecast.calmly(run, particles, row.clock)
        return np.fmax(sensor.log_likelihoods(later, row.y), -math.inf)

    steering = steer(USUAL, RAREST)
    steering.gap = belief.gap
    prior, cloud = attempt(n, steering, motion.last)
    for least, effort in EFFORTS.items():
        if _effective(cloud) >= max(least * n, 2 * ENOUGH):
            break
        closer = steer(SURPRISED, RAREST)
        closer.gap, closer.fit = belief.gap, fit if len(row.y) else None
        prior, cloud = attempt(effort * n, closer, math.ceil((row.clock - belief.clock) / 8))
    _refuse_impossible(prior, cloud, row, motion, sensor)

    gains = np.where(lost, -math.inf, cloud.log_masses() - MEMORY * log_masses)
    cloud = cloud.times(-log_sum(cloud.log_weights))
    count = 0 if belief.has_collapsed else _independent(cloud, motion)
    log_likelihoods = belief.log_likelihoods + gains
    return Belief(
        cloud, row.clock, log_likelihoods, steering.gap, count >= ENOUGH, count < COLLAPSE
    )


def _weighed(prior: Cloud, y: np.ndarray, motion: Motion, sensor: Sensor) -> Cloud:
    if not (len(y) and len(prior)):
        return prior
    log_likelihoods = sensor.log_likelihoods(prior.particles, y)
    if len(faults := np.flatnonzero(~(log_likelihoods < math.inf))):
        place = motion.process.place(prior.particles, faults[0])
        raise ValueError(
            f"the log likelihood of {_written(y)} is {log_likelihoods[faults[0]]} at {place}. It "
            "must be a number there, or -inf if that state cannot give this measurement"
        )
    return prior.times(log_likelihoods).where(log_likelihoods > -math.inf)


def _effective(cloud: Cloud) -> float:
    return effective_size(cloud.log_weights) if len(cloud) else 0


def _refuse_impossible(
    prior: Cloud, cloud: Cloud, row: Row, motion: Motion, sensor: Sensor
) -> None:
    time = f"{row.clock * motion.process.tick:.10g}"
    if not len(prior):
        raise ValueError(
            f"no path lasts until the time {time}: all have met the event or the stop set before"
        )
    if not len(row.y):
        return
    if reason := sensor.objection(prior, row.y) if len(cloud) else "no particle can give it":
        raise ValueError(
            f"the measurement {_written(row.y)} at time {time} is impossible under the model, or "
            f"too unlikely to follow: {reason}. Check the value, the model and the noise, or mark "
            "the value as missing"
        )


def _written(y: np.ndarray) -> str:
    return str(y.item() if len(y) == 1 else tuple(y.tolist()))


def _independent(cloud: Cloud, motion: Motion) -> float:
    """How many independent particles the cloud is worth, up to ENOUGH.

    Copies of one particle look like many, so this goes by how well the islands agree on the mean.
    """
    if _effective(cloud) < ENOUGH or effective_size(cloud.log_masses()) < ISLANDS / 3:
        return 0
    weights, points = shares(cloud.log_weights), motion.coordinates(cloud.particles)
    count = float(ENOUGH)
    for column in (points - points[weights.argmax()]).T:
        column = column - weights @ column
        variance = weights @ np.square(column)
        squared_error = np.square(np.bincount(cloud.islands, weights * column)).sum()
        if squared_error * count > variance:
            count = variance / squared_error
    return count

"""Small runs of splitting that keep every trial, to be learned from."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rarebench.engine.particles import Particles
from rarebench.engine.process import Process
from rarebench.engine.run import Run
from rarebench.models.switching import SwitchingDiffusion

MOST_KEPT = 100  # of the modes and coordinates, since every trial's are stored


class Points(NamedTuple):
    """What a potential can know of some particles."""

    variables: np.ndarray  # the time, the height, a flag for each mode, and the coordinates
    running: np.ndarray
    hit: np.ndarray

    def take(self, indices: np.ndarray) -> "Points":
        return Points(*(column[indices] for column in self))


class Trials(NamedTuple):
    """The attempts to go from one level to the next."""

    before: Points
    after: Points
    passed: np.ndarray
    parents: np.ndarray  # among those that passed the level before
    log_weights: np.ndarray  # which give `before` the model's own law, up to a constant


def points_of(process: Process, particles: Particles) -> Points:
    model, state = process.model, particles.state
    if isinstance(model, SwitchingDiffusion):
        state = np.c_[state[:, -1:] == np.arange(min(model._modes, MOST_KEPT // 2)), state[:, :-1]]
    variables = np.c_[particles.time, process.height_of(particles), state[:, :MOST_KEPT]]
    return Points(np.nan_to_num(variables).clip(-1e50, 1e50), particles.running, particles.hit)


def sweep(
    run: Run,
    process: Process,
    levels: Sequence[float],
    size: int,
    log_psi: Callable[[int, Points], np.ndarray],
) -> list[Trials]:
    """The trials from each level in turn, as far as any path gets. Selection is by ratios of ψ."""
    particles, log_v, stages = process.start(size, run.rng), np.zeros(size), []
    run.advance(process, particles, levels[0])
    points, passed = points_of(process, particles), particles.peak >= levels[0]
    for k, level in enumerate([*levels[1:], math.inf], start=1):
        if not len(entered := np.flatnonzero(passed)):
            break
        promise = log_psi(k, points.take(entered))
        parents = run.select(log_v[entered] + promise, size, "systematic")
        particles, before = particles[entered[parents]], points.take(entered[parents])
        log_v = -promise[parents]
        run.advance(process, particles, level)
        points, passed = points_of(process, particles), particles.peak >= level
        stages.append(Trials(before, points, passed, parents, log_v))
    return stages

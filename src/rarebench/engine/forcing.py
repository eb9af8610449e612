"""A switching diffusion whose rare switches are forced, with weights that undo it."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from rarebench.engine.compiled import Compiled
from rarebench.engine.compiler.expression import Expr, call, rarely, select
from rarebench.engine.compiler.kernel import load, parameter
from rarebench.engine.compiler.modal import by_mode
from rarebench.engine.dynamics import State, SwitchingSteps
from rarebench.engine.features import Columns
from rarebench.engine.particles import CLOCK, Particles
from rarebench.engine.starts import even_modes, widened
from rarebench.engine.stepping import state_of
from rarebench.engine.streams import Stream
from rarebench.engine.switches import Switches, picked
from rarebench.models.switching import SwitchingDiffusion

LOG_RATIO = 0  # the tally of the log of the model's density over the forced one
PUSH = parameter(1)
DETOUR = 0.15  # how much less a mode is pushed to, for each further switch that it lies away


class Atoms(NamedTuple):
    """Each particle in each mode that it may be in, with the log chance of that."""

    particles: Particles
    owners: np.ndarray
    log_chances: np.ndarray

    @property
    def modes(self) -> np.ndarray:
        return self.particles.state[:, -1].astype(int)


class Forced(Compiled):
    """`push` is added to the odds of a switch in a step. Rare starts are forced too."""

    model: SwitchingDiffusion
    dynamics: SwitchingSteps
    tallies = 1
    push = 0.0

    def pushed(self, push: float) -> Self:
        process = copy.copy(self)
        process.push = push
        return process

    def start(self, n: int, rng: np.random.Generator) -> Particles:
        modes, log_ratio = even_modes(self.model._start_law, n, rng)
        points, log_part = widened(self.model.start, n, rng)
        particles = self.placed(np.c_[points, modes])
        particles.tallies[:, LOG_RATIO] = log_ratio + log_part
        return particles

    def move(self, x: State, t: Expr, stream: Stream) -> tuple[State, Sequence[Any]]:
        mode, (chances, leaving) = x[-1], self.dynamics.switches.chances(x, t)
        odds = [p + PUSH * by_mode(s, mode) for p, s in zip(chances, self.shares.T, strict=True)]
        added = PUSH * by_mode(self.shares.sum(axis=1), mode)
        u = stream.uniform() * (1 + added)
        switches, target = u < leaving + added, picked(odds, u)
        # A switch that cannot happen just now leaves a path of no weight where it is.
        chance = by_mode(chances, target)
        ratio = rarely(switches, select(chance > 0, chance / by_mode(odds, target), 0), 1)
        mode = rarely(switches, select(chance > 0, target, mode), mode)
        return (*self.dynamics.drifted(x, t, stream), mode), [call("log", ratio * (1 + added))]

    def atoms(self, particles: Particles) -> Atoms:
        return Atoms(particles, np.arange(len(particles)), np.zeros(len(particles)))

    def aim(self, particles: Particles, rng: np.random.Generator) -> None:
        """Called on new copies, before they move."""

    def favour(self, particles: Particles, atoms: Atoms, log_worths: np.ndarray) -> None:
        """Tells the particles what each of their atoms is worth, before they are copied."""

    def watch(self, exact_peaks: bool) -> np.ndarray:
        return np.append(super().watch(exact_peaks), self.push)

    def _dynamics(self, point: State) -> Any:
        dynamics = super()._dynamics(point)
        self.shares, self.unforced = _shares(dynamics.switches), None
        hazard = dynamics.switches.log_hazard(state_of(self.model), load(CLOCK) * dynamics.tick)
        self.log_hazard_of = None if hazard.op == "constant" else Columns([hazard])
        return dynamics


def _shares(switches: Switches) -> np.ndarray:
    """How each mode's push is divided. A step can hold several switches: they are forced too."""
    distances = scipy.sparse.csgraph.shortest_path(switches.links, unweighted=True)
    needs = 1 / (1 + switches.steady * switches.span)  # a common switch has little
    peers = ((distances[:, :, None] == distances[:, None, :]) * needs[:, None, :]).sum(axis=2)
    return np.where(distances > 0, DETOUR ** (distances - 1) * needs / np.maximum(peers, 1), 0)

"""One replicate: its randomness, its cost, and the two operations that methods are made of."""

import math
from collections import Counter
from concurrent.futures import CancelledError

import numpy as np

from rarebench.engine import stopwatch
from rarebench.engine.bulk import in_parts
from rarebench.engine.compiler.native import native
from rarebench.engine.particles import Particles
from rarebench.engine.process import Process
from rarebench.engine.resampling import SCHEMES
from rarebench.engine.splitmix import GAMMA
from rarebench.engine.threads import Team
from rarebench.engine.weights import Weights, weigh

Limit = float | np.ndarray  # one for all particles, or one each


class BudgetSpent(CancelledError):
    """Ends whatever a run is doing."""


@native("void(uint64, uint64, uint64[::1])")
def _count(base: np.uint64, first: np.uint64, keys: np.ndarray) -> None:
    for i in range(len(keys)):
        keys[i] = base + (first + np.uint64(i)) * GAMMA


class Run:
    def __init__(self, seed: int, replicate: int, team: Team) -> None:
        sequence = np.random.SeedSequence(seed, spawn_key=(replicate,))
        self.rng = np.random.Generator(np.random.PCG64DXSM(sequence))
        self.cost = 0
        self.advances = self.handled = 0  # calls of `advance`, and their particles
        self.counts: Counter[str] = Counter()  # of a black box's failed and reused calls
        self.max_cost = self.deadline = math.inf
        self.team = team
        # The latest process that left switches to chance, and the entries seen into each mode.
        self.visitor: Process | None = None
        self.entries = np.zeros(1, int)
        self._advanced, self._expected = 0, math.inf

    def new_keys(self, n: int) -> np.ndarray:
        """The keys of n random streams."""
        keys, base = np.empty(n, np.uint64), np.uint64(self.rng.bit_generator.random_raw())
        in_parts(lambda part: _count(base, np.uint64(part.start), keys[part]), n)
        return keys

    def advance(
        self,
        process: Process,
        particles: Particles,
        level: Limit = math.inf,
        *,
        floor: Limit = -math.inf,
        until: Limit = math.inf,
        exact_peaks: bool = False,
        keys: np.ndarray | None = None,
    ) -> None:
        """Moves each particle, in place, until it ends, passes the level, takes a step that leaves
        it under the floor, or has `until` steps.

        Peaks under the level miss what happens between steps, unless `exact_peaks` is set.
        The same keys give the same paths.
        """
        self._check_budget()
        self.advances, self.handled = self.advances + 1, self.handled + len(particles)
        keys = self.new_keys(len(particles)) if keys is None else keys
        shared = not any(isinstance(limit, np.ndarray) for limit in (level, floor, until))
        limits = np.empty((1 if shared else len(particles), 3))
        limits[:, 0], limits[:, 1], limits[:, 2] = level, floor, until
        modes = particles.state[:, -1].copy() if process.unforced else None
        for count, cost in process.advance(particles, limits, keys, exact_peaks, self.team):
            self._advanced += count
            self.cost += cost
        if process.unforced:
            entered = particles.state[particles.state[:, -1] != modes, -1].astype(int)
            self.entries = self.entries + np.bincount(entered, minlength=process.unforced.modes)
            self.visitor = process

    def select(self, log_weights: np.ndarray | Weights, n: int, scheme: str) -> np.ndarray:
        """The indices of the parents of n children."""
        weights = log_weights if isinstance(log_weights, Weights) else weigh(log_weights)
        return SCHEMES[scheme](weights.relative, n, self.rng)

    def expect(self, advances: float) -> None:
        """Tells the progress bar how many advances of one particle are still to come."""
        self._advanced, self._expected = 0, advances

    def tick(self, advances: int) -> None:
        """For work that is done without `advance`."""
        self._advanced += advances
        self._check_budget()

    def _check_budget(self) -> None:
        if self.cost > self.max_cost or stopwatch.now() > self.deadline:
            raise BudgetSpent

    @property
    def progress(self) -> float:
        return min(1.0, self._advanced / self._expected)

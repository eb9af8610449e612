"""One replicate: its randomness, its cost, and the two operations that methods are made of."""

import math
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from rarebench.engine import stopwatch
from rarebench.engine.bulk import empty, in_parts
from rarebench.engine.compiler.native import native
from rarebench.engine.particles import PEAK, STATE, Particles
from rarebench.engine.process import Process
from rarebench.engine.resampling import SCHEMES
from rarebench.engine.splitmix import GAMMA
from rarebench.engine.threads import Team
from rarebench.engine.weights import Weights, weigh

Limit = float | np.ndarray  # one for all particles, or one each
Parts = Iterable[tuple[int, int]]  # of an advance: the size and the cost of each
BATCH = 2**14  # particles that stay in the cache from their copying to the end of their attempt


class BudgetSpent(CancelledError):
    """Ends whatever a run is doing."""


@native("void(uint64, int64, uint64[::1])")
def _count(base: np.uint64, first: int, keys: np.ndarray) -> None:
    for i in range(len(keys)):
        keys[i] = base + np.uint64(first + i) * GAMMA


@native(f"int64(float64{', float64[:, ::1], int64[::1], uint64[::1]' * 2})")
def _sift(
    level: float,
    table: np.ndarray,
    parents: np.ndarray,
    keys: np.ndarray,
    kept_table: np.ndarray,
    kept_parents: np.ndarray,
    kept_keys: np.ndarray,
) -> int:
    """Copies the particles that have passed the level, and counts them."""
    count = np.uint64(0)
    for i in range(len(table)):  # with no branch for the processor to mispredict
        for column in range(STATE + 1):  # all tables have these, so this compiles to no loop
            kept_table[count, column] = table[i, column]
        for column in range(STATE + 1, table.shape[1]):
            kept_table[count, column] = table[i, column]
        kept_parents[count], kept_keys[count] = parents[i], keys[i]
        count += np.uint64(table[i, PEAK] >= level)
    return int(count)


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
        keys, base = empty(n, dtype=np.uint64), np.uint64(self.rng.bit_generator.random_raw())
        in_parts(lambda part: _count(base, part.start, keys[part]), n)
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
        team = self._begin(len(particles))
        keys = self.new_keys(len(particles)) if keys is None else keys
        if np.ndarray in map(type, (level, floor, until)):
            limits = np.empty((len(particles), 3))
            limits[:, 0], limits[:, 1], limits[:, 2] = level, floor, until
        else:
            limits = np.array([[level, floor, until]], float)
        modes = particles.state[:, -1].copy() if process.unforced else None
        self._charge(process.advance(particles, limits, keys, exact_peaks, team))
        self._note_entries(process, modes, particles)

    def attempt(
        self, process: Process, source: Particles, parents: np.ndarray, level: float
    ) -> tuple[Particles, np.ndarray, np.ndarray]:
        """Advances `source[parents]` to the level: those that pass it, their parents and keys.

        It goes by batches, so the others never reach the main memory.
        """
        team = self._begin(n := len(parents))
        base = np.uint64(self.rng.bit_generator.random_raw())
        size = team.share(n, BATCH) if source.objects is None else n
        within_batch = team if size >= n else team.alone()
        limits = np.array([[level, -math.inf, math.inf]])

        def advance_batch(first: int) -> tuple[Particles, np.ndarray, np.ndarray, Parts]:
            rows = parents[first : first + size]
            batch, keys = source[rows], np.empty(len(rows), np.uint64)
            _count(base, first, keys)
            parts = process.advance(batch, limits, keys, False, within_batch)
            # A simulator's one batch is slow, so the bar must hear of each part as it ends.
            return batch, rows, keys, parts if size >= n else list(parts)

        kept = empty(n, source.table.shape[1]), empty(n, dtype=np.int64), empty(n, dtype=np.uint64)
        count = 0
        for batch, rows, keys, parts in team.map(advance_batch, range(0, n, size)):
            self._charge(parts)
            self._note_entries(process, source.state[rows, -1] if process.unforced else None, batch)
            count += _sift(level, batch.table, rows, keys, *[array[count:] for array in kept])
        objects = None if batch.objects is None else batch.objects[batch.peak >= level]
        table, parents, keys = (array[:count] for array in kept)
        return Particles(table, source.tick, source.dimension, objects), parents, keys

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

    def _begin(self, n: int) -> Team:
        """Counts an advance of n particles, and gives the team for it."""
        self._check_budget()
        team = self.team.expecting(self.cost / max(self.handled, 1))
        self.advances, self.handled = self.advances + 1, self.handled + n
        return team

    def _charge(self, parts: Parts) -> None:
        for count, cost in parts:
            self._advanced += count
            self.cost += cost

    def _note_entries(self, process: Process, modes_before: Any, particles: Particles) -> None:
        if process.unforced:
            entered = particles.state[particles.state[:, -1] != modes_before, -1].astype(int)
            self.entries = self.entries + np.bincount(entered, minlength=process.unforced.modes)
            self.visitor = process

    def _check_budget(self) -> None:
        if self.cost > self.max_cost or stopwatch.now() > self.deadline:
            raise BudgetSpent

    @property
    def progress(self) -> float:
        return min(1.0, self._advanced / self._expected)

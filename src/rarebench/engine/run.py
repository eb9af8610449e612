"""One replicate: its randomness, its cost, and the two operations that methods are made of."""

import math
from concurrent.futures import CancelledError

import numpy as np

from rarebench.engine.lanes import advance_lanes
from rarebench.engine.particles import Particles
from rarebench.engine.process import Process
from rarebench.engine.resampling import SCHEMES
from rarebench.engine.threads import Team
from rarebench.engine.weights import shares

CHUNK = 2**13  # the particles that a thread takes at a time


class Run:
    def __init__(self, seed: int, replicate: int, team: Team) -> None:
        sequence = np.random.SeedSequence(seed, spawn_key=(replicate,))
        self.rng = np.random.Generator(np.random.PCG64DXSM(sequence))
        self.cost = 0
        self._team = team
        self._advanced, self._expected = 0, math.inf

    def new_key(self) -> np.uint64:
        return np.uint64(self.rng.bit_generator.random_raw())

    def advance(
        self,
        process: Process,
        particles: Particles,
        level: float = math.inf,
        *,
        until: float = math.inf,
        exact_peaks: bool = False,
        key: np.uint64 | None = None,
    ) -> None:
        """Moves each particle, in place, until it passes the level, ends, or has `until` steps.

        Peaks under the level miss what happens between steps, unless `exact_peaks` is set.
        The same key gives the same paths.
        """
        key = self.new_key() if key is None else key
        parameters = process.parameters(level, until, exact_peaks)

        def advance_chunk(first: int) -> tuple[int, int]:
            chunk = Particles(particles.table[first : first + size], particles.tick)
            cost = advance_lanes(
                process.kernel.address, chunk.table, key, first, parameters, self._team.cancelled
            )
            if self._team.cancelled[0]:
                raise CancelledError
            process.check(chunk)
            return len(chunk), cost

        size = self._team.share(len(particles), CHUNK)
        for count, cost in self._team.map(advance_chunk, range(0, len(particles), size)):
            self._advanced += count
            self.cost += cost

    def select(self, log_weights: np.ndarray, n: int, scheme: str) -> np.ndarray:
        """The indices of the parents of n children."""
        return SCHEMES[scheme](shares(log_weights), n, self.rng)

    def expect(self, advances: int) -> None:
        """Tells the progress bar how many advances of one particle are still to come."""
        self._advanced, self._expected = 0, advances

    @property
    def progress(self) -> float:
        return min(1.0, self._advanced / self._expected)

"""The theory of two queues in series, as a finite chain in layers of equal score."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rarebench.models.kinds import Chain
from rarebench.models.origin import parameters_of
from rarebench.theory.lattice import LatticeClimb, Layer, sweep

TOLERANCE = 1e-9
MOST_ENTRIES = 5e7  # of the matrices that one sweep keeps


class Tandem(NamedTuple):
    threshold: int
    rates: tuple[float, float, float]
    capacity: float
    total: bool  # whether the score counts both queues
    system: bool  # whether a path stops only when both are empty

    @property
    def start(self) -> int:
        return 0 if self.system and not self.total else 1


def log_probability(model: Chain) -> float:
    if model.threshold <= _tandem(model).start:
        return 0.0
    return min(0.0, float(climb(model).log_chances()[-1]))


def climb(model: Chain) -> LatticeClimb:
    tandem = _tandem(model)
    return LatticeClimb(tandem.start, lambda: _converged(tandem, 0), lambda: _converged(tandem, 1))


def _tandem(model: Chain) -> Tandem:
    given = parameters_of(model)
    rules = given["count"] == "total", given["until"] == "system"
    return Tandem(int(model.threshold), given["rates"], given["capacity"], *rules)


def _converged(tandem: Tandem, row: int) -> np.ndarray:
    """A row of the sweep. A first queue with no bound is cut off ever higher, until none shows."""
    bound = min(tandem.capacity, tandem.threshold if tandem.total else math.inf)
    room, before = bound if tandem.total else min(bound, 32), np.inf
    while True:
        found = _swept(tandem, int(room))[row]
        if room == bound or np.abs(found - before).max() < TOLERANCE:
            return found
        room, before = min(bound, room * 3 // 2), found


@lru_cache(maxsize=256)
def _swept(tandem: Tandem, room: int) -> np.ndarray:
    if max(room, 30) ** 2 * max(tandem.threshold, room / 40) > MOST_ENTRIES:
        raise ValueError(
            f"the chain is too large to solve: {tandem.threshold} levels, "
            f"with up to {room} customers in the first queue"
        )
    return sweep(_layers(tandem, room))


def _layers(tandem: Tandem, room: int) -> Iterator[Layer]:
    def firsts(score: int) -> np.ndarray:
        """The lengths of the first queue in a layer. The start is the first of the first layer."""
        first = np.arange(room + 1)
        second = score - first * tandem.total
        running = first + second > 0 if tandem.system else second > 0
        first = first[running & (second >= 0) & (second <= tandem.capacity)]
        return first[::-1] if tandem.total else first

    for score in range(tandem.start, tandem.threshold):
        first = firsts(score)
        second = score - first * tandem.total
        served = (first > 0) & (second < tandem.capacity)
        moves = [
            (np.minimum(first + 1, room), second),
            (first - served, second + served),
            (first, np.maximum(second - 1, 0)),
        ]
        targets = {near: firsts(near) for near in (score - 1, score, score + 1)}
        blocks = {near: np.zeros((len(first), len(there))) for near, there in targets.items()}
        stop = np.zeros(len(first))
        for rate, (one, two) in zip(tandem.rates, moves, strict=True):
            stop += rate * (one + two == 0 if tandem.system else two == 0)
            for near, there in targets.items():
                rows = np.flatnonzero(two + one * tandem.total == near)
                blocks[near][rows] += rate * (one[rows, None] == there)
        yield Layer(blocks[score - 1], blocks[score], blocks[score + 1], stop)

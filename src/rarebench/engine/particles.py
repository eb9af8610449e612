"""A batch of paths, each stopped somewhere along its way."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarebench.engine.bulk import FAR, take, take_in_place, within
from rarebench.engine.layout import (
    CLOCK,
    ENDED,
    ENDLESS,
    FATE,
    FAULTY,
    HIGHEST,
    PEAK,
    RUNNING,
    STATE,
)

__all__ = [
    "CLOCK",
    "ENDED",
    "ENDLESS",
    "FATE",
    "FAULTY",
    "HIGHEST",
    "PEAK",
    "RUNNING",
    "STATE",
    "Particles",
    "joined",
]


@dataclass(frozen=True)
class Particles:
    table: np.ndarray
    tick: float  # the time per unit of CLOCK
    dimension: int
    objects: np.ndarray | None = None  # states that are no numbers, frozen so that copies are safe
    _room: np.ndarray | None = None  # a longer table, of which this one is the beginning

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, indices: np.ndarray | slice) -> "Particles":
        """Indices give a copy, and a slice a view."""
        table = self.table[indices] if isinstance(indices, slice) else take(self.table, indices)
        objects = None if self.objects is None else self.objects[indices]
        return Particles(table, self.tick, self.dimension, objects)

    def __setitem__(self, indices: np.ndarray, others: "Particles") -> None:
        row = f"V{self.table.itemsize * self.table.shape[1]}"  # NumPy is slow on short rows
        self.table.view(row)[:, 0][indices] = others.table.view(row)[:, 0]
        if self.objects is not None:
            self.objects[indices] = others.objects

    def giving_way_to(self, indices: np.ndarray) -> "Particles":
        """`self[indices]`, after which these must not be used: a large table may be overwritten."""
        room = self.table if self._room is None else self._room
        is_large = len(room) > FAR and self.objects is None
        if is_large and take_in_place(room, indices):
            return Particles(room[: len(indices)], self.tick, self.dimension, None, room)
        return self[indices]

    def copy(self) -> "Particles":
        objects = None if self.objects is None else self.objects.copy()
        return Particles(self.table.copy(), self.tick, self.dimension, objects)

    def reaching(self, level: float) -> np.ndarray:
        """The indices of those that have passed the level. Only the hits pass infinity."""
        return within(self.peak, level, math.inf)

    def going_on(self) -> np.ndarray:
        """The indices of those that are running."""
        return within(self.table[:, FATE], RUNNING, RUNNING)

    @property
    def state(self) -> np.ndarray:
        return self.table[:, STATE : STATE + self.dimension]

    @property
    def tallies(self) -> np.ndarray:
        """A column for each sum that the process keeps along a path."""
        return self.table[:, STATE + self.dimension :]

    @property
    def clock(self) -> np.ndarray:
        return self.table[:, CLOCK]

    @property
    def time(self) -> np.ndarray:
        return self.clock * self.tick

    @property
    def peak(self) -> np.ndarray:
        """The greatest height so far, or infinity once the rare event has happened."""
        return self.table[:, PEAK]

    @property
    def hit(self) -> np.ndarray:
        return self.peak == math.inf

    @property
    def running(self) -> np.ndarray:
        """Whether each path can go on: it has met neither the event, the stop nor the horizon."""
        return self.table[:, FATE] == RUNNING


def joined(batches: Sequence[Particles]) -> Particles:
    first, table = batches[0], np.concatenate([batch.table for batch in batches])
    objects = [batch.objects for batch in batches if batch.objects is not None]
    return Particles(
        table, first.tick, first.dimension, np.concatenate(objects) if objects else None
    )

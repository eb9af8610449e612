"""A batch of paths, each stopped somewhere along its way."""

from dataclasses import dataclass

import numpy as np

# The columns of a particle, and the rows of a block of lanes. The state takes all from STATE on.
CLOCK, PEAK, FATE, STATE = range(4)
# The values of FATE.
RUNNING, ENDED, FAULTY, ENDLESS = range(4)


@dataclass(frozen=True)
class Particles:
    table: np.ndarray
    tick: float  # the time per unit of CLOCK

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, indices: np.ndarray) -> "Particles":
        return Particles(self.table.take(indices, axis=0), self.tick)

    @property
    def state(self) -> np.ndarray:
        return self.table[:, STATE:]

    @property
    def time(self) -> np.ndarray:
        return self.table[:, CLOCK] * self.tick

    @property
    def peak(self) -> np.ndarray:
        """The highest importance so far, or infinity once the rare event has happened."""
        return self.table[:, PEAK]

    @property
    def running(self) -> np.ndarray:
        """Whether each path can go on: it has met neither the event, the stop nor the horizon."""
        return self.table[:, FATE] == RUNNING

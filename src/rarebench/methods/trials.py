"""The trials of a tree, and the stack on which they wait."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rarebench.engine.particles import Particles, joined

ROOT, BIRTH, RANK, COPIES = range(4)  # the columns of a trial's tag


class Trials(NamedTuple):
    particles: Particles
    tags: np.ndarray

    def take(self, indices: np.ndarray) -> "Trials":
        return Trials(self.particles[indices], self.tags.take(indices, axis=0))


def main_trials(particles: Particles, indices: np.ndarray, ranks: Any) -> Trials:
    tags = np.zeros((len(indices), 4), np.int64)
    tags[:, ROOT], tags[:, RANK], tags[:, COPIES] = indices, ranks, 1
    return Trials(particles, tags)


def gathered(parts: Sequence[Trials]) -> Trials:
    if len(parts) == 1:
        return parts[0]
    return Trials(joined([p.particles for p in parts]), np.concatenate([p.tags for p in parts]))


class Stack:
    """Trials that wait, the latest born on top. A brood is one entry until its copies are taken.

    Trials of a level are born only once none waits, so a level holds at most a batch of broods and
    a batch of survivors.
    """

    def __init__(self) -> None:
        self._parts: list[Trials] = []
        self._held = self.most = 0

    def __bool__(self) -> bool:
        return bool(self._parts)

    def push(self, trials: Trials, indices: np.ndarray) -> None:
        if len(indices):
            births = trials.tags[indices, BIRTH]
            births = births.astype(np.min_scalar_type(births.max()))  # which NumPy sorts by radix
            self._parts.append(trials.take(indices[np.argsort(births, kind="stable")]))
            self._held += len(indices)
            self.most = max(self.most, self._held)

    def pop(self, size: int) -> list[Trials]:
        popped = []
        while size and self._parts:
            part = self._parts.pop()
            copies = part.tags[:, COPIES]
            taken = np.clip(size - (copies.sum() - copies.cumsum()), 0, copies)
            popped.append(part.take(np.repeat(np.arange(len(taken)), taken)))
            popped[-1].tags[:, COPIES] = 1
            size -= len(popped[-1].tags)
            copies -= taken
            if len(left := np.flatnonzero(copies)):
                self._parts.append(part.take(left))
            self._held -= len(copies) - len(left)
        return popped

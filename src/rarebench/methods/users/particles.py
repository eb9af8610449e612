"""Particles as a method's author sees them: read-only, and with their weights."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rarebench.engine import particles as engine
from rarebench.engine.process import Process
from rarebench.methods.suitability import Unsuitable
from rarebench.models.switching import SwitchingDiffusion


class Source(NamedTuple):
    run: object
    process: Process
    importance: object


@dataclass(frozen=True, eq=False, repr=False)
class Particles:
    """Weighted paths, each stopped somewhere along its way. Only a `Run` makes them.

    `particles[mask]` and `particles[indices]` pick or repeat some, and `a + b` joins two sets.
    Both keep each particle's weight as it is.
    """

    _source: Source
    _paths: engine.Particles
    _log_weight: np.ndarray
    _ancestor: np.ndarray
    # Σ log(m / (m − 1)) over the multinomial selections of m that all have been through together.
    _drift: float = 0.0

    def __len__(self) -> int:
        return len(self._paths)

    def __repr__(self) -> str:
        return f"<{len(self)} particles: {self.running.sum()} running, {self.hit.sum()} hit>"

    def __getitem__(self, which: Any) -> "Particles":
        rows = np.atleast_1d(np.arange(len(self))[which])
        if rows.ndim != 1:
            raise IndexError("particles are picked by a 1-D mask, indices or a slice")
        return Particles(
            self._source,
            self._paths[rows],
            self._log_weight[rows],
            self._ancestor[rows],
            self._drift,
        )

    def __add__(self, others: "Particles") -> "Particles":
        if not isinstance(others, Particles):
            return NotImplemented
        mine, theirs = self._source, others._source
        if mine.run is not theirs.run or mine.importance is not theirs.importance:
            raise ValueError("only particles of one run and one importance function can be joined")
        return Particles(
            mine,
            engine.joined([self._paths, others._paths]),
            np.concatenate([self._log_weight, others._log_weight]),
            np.concatenate([self._ancestor, others._ancestor]),
        )

    def reweighted(self, log_factor: float | np.ndarray) -> "Particles":
        """The same paths, with each weight multiplied by exp(log_factor)."""
        factors = log_values("log_factor", log_factor, len(self))
        return replace(self, _log_weight=self._log_weight + factors)

    @property
    def log_weight(self) -> np.ndarray:
        """The log of the probability that each stands for."""
        return _read_only(self._log_weight)

    @property
    def score(self) -> np.ndarray:
        """The model's score where each is now."""
        return self._source.process.score_of(self._paths) if len(self) else np.empty(0)

    @property
    def peak(self) -> np.ndarray:
        """The highest score, or importance, so far. It is infinite once the event has happened."""
        return _read_only(self._paths.peak)

    @property
    def time(self) -> np.ndarray:
        """The model's t."""
        return self._paths.time

    @property
    def state(self) -> np.ndarray:
        """The model's x, in a row for each."""
        if self._paths.objects is not None:
            raise Unsuitable("it reads particles.state, and a simulator's state is no array")
        return _read_only(self._paths.state[:, :-1] if self._has_modes else self._paths.state)

    @property
    def mode(self) -> np.ndarray:
        """The mode of a switching diffusion, and 0 in any other model."""
        return self._paths.state[:, -1].astype(int) if self._has_modes else np.zeros(len(self), int)

    @property
    def hit(self) -> np.ndarray:
        """Whether each has met the event."""
        return self._paths.hit

    @property
    def running(self) -> np.ndarray:
        """Whether each can go on: it has met neither the event, the stop nor the horizon."""
        return self._paths.running

    @property
    def _has_modes(self) -> bool:
        return isinstance(self._source.process.model, SwitchingDiffusion)


def per_particle(name: str, value: Any, count: int) -> np.ndarray:
    """One number for all the particles, or one for each."""
    values = np.asarray(value)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number or an array of numbers, not {value!r:.60}")
    if values.shape not in ((), (count,)):
        raise ValueError(f"{name} has the shape {values.shape}, but there are {count} particles")
    if np.isnan(values).any():
        raise ValueError(f"{name} must not be NaN")
    return values.astype(float, copy=False)


def log_values(name: str, value: Any, count: int) -> np.ndarray:
    if ((values := per_particle(name, value, count)) == np.inf).any():
        raise ValueError(f"{name} must not be +inf, as the peak of a hit is")
    return values


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view

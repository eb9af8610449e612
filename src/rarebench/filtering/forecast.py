"""A rough forecast for each particle, from its path without noise. It only guides the selection."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rarebench.engine.compiled import Compiled
from rarebench.engine.compiler.expression import Expr, cast
from rarebench.engine.dynamics import State, SwitchingSteps
from rarebench.engine.particles import Particles
from rarebench.engine.process import Process
from rarebench.engine.run import Run
from rarebench.engine.streams import Stream
from rarebench.filtering.motion import Motion
from rarebench.models.kinds import Simulator

SCOUTS = 256
GROWTH = 1.6  # from one window of the time ahead to the next
CLOSE = 0.05  # the error that a fit to the margins may have
LOWEST = -1e6


class _NoNoise:
    def normal(self) -> Expr:
        return cast(0.0)

    def uniform(self) -> Expr:
        return cast(0.5)


class _Calm(Compiled):
    def move(self, x: State, t: Expr, stream: Stream) -> tuple[State, Sequence[Any]]:
        silence: Any = _NoNoise()
        if isinstance(self.dynamics, SwitchingSteps):
            return (*self.dynamics.drifted(x, t, silence), x[-1]), ()
        return self.dynamics.move(x, t, silence), ()


class Forecast:
    """A model can fail on a calm path where no noisy one goes, and then there is no forecast."""

    def __init__(self, motion: Motion) -> None:
        self._motion, model = motion, motion.model
        self._calm: Process | None = None
        if not isinstance(model, Simulator):
            monitor = "final" if model.monitor == "final" else "discrete"
            try:
                self._calm = _Calm(replace(model, monitor=monitor))
            except ValueError:
                self._calm = None

    def calmly(self, run: Run, particles: Particles, until: int) -> Particles:
        """Where the particles would be at a later step."""
        if self._calm is None:
            return particles
        try:
            run.advance(self._calm, later := _bare(particles), until=until)
        except ValueError:
            return particles
        return later

    def margins(self, run: Run, particles: Particles, clock: int) -> np.ndarray | None:
        """The calm score less the threshold, in standard deviations of the noisy score, at the
        time ahead when that is highest. So Φ(margin) is a guess at the particle's risk."""
        if self._calm is None or not self._calm.steps:
            return None
        try:
            return self._margins(run, self._calm, particles, self._windows(clock))
        except ValueError:
            return None

    def _margins(
        self, run: Run, calm: Process, particles: Particles, windows: list[int]
    ) -> np.ndarray:
        motion, threshold = self._motion, self._motion.model.threshold
        modes, chosen = motion.mode_of(particles), run.rng.integers(len(particles), size=SCOUTS)
        expected = self._peaks(run, calm, particles[chosen], windows)
        noisy = self._peaks(run, motion.process, particles[chosen], windows)
        spreads = _spreads(noisy, expected, modes[chosen], motion.modes or 1)
        scouted = np.maximum((expected - threshold) / spreads[:, modes[chosen]], LOWEST)

        # A calm path for every particle is costly, so a fit stands in wherever it is close.
        features = _features(
            motion.coordinates(particles), motion.process.score_of(particles), modes, chosen
        )
        slopes = _fitted(features[chosen], scouted)
        floor = scouted.max(axis=0) - 1  # what is far under a scout's best does not matter
        errors = (slopes @ features[chosen].T).clip(floor, 0) - scouted.clip(floor, 0)
        needed = 1 + np.flatnonzero(np.square(errors).mean(axis=1) > CLOSE**2).max(initial=-1)
        margins = (slopes[needed:] @ features.T).max(axis=0, initial=LOWEST)
        if needed:
            peaks = self._peaks(run, calm, particles, windows[:needed])
            margins = np.maximum(
                margins, ((peaks - threshold) / spreads[:needed, modes]).max(axis=0)
            )
        return margins

    def _windows(self, clock: int) -> list[int]:
        """The steps at which they end."""
        left = self._motion.last - clock
        count = 1 if self._motion.model.monitor == "final" else 1 + int(math.log(left, GROWTH))
        return sorted({clock + math.ceil(left / GROWTH**k) for k in range(count)})

    def _peaks(
        self, run: Run, process: Process, particles: Particles, windows: list[int]
    ) -> np.ndarray:
        """Each particle's highest score that counts in each window, or −∞ once it has ended."""
        is_calm, peaks = process is self._calm, np.empty((len(windows), len(particles)))
        paths = _bare(particles) if is_calm else particles.copy()
        keys = run.new_keys(len(paths)) if is_calm else None  # unused, so they can be repeated
        for row, until in zip(peaks, windows, strict=True):
            paths.peak[:] = -math.inf
            run.advance(process, paths, until=until, keys=keys)
            row[:] = np.minimum(paths.peak, process.model.threshold)
        if process.model.monitor == "final":
            peaks[0] = np.where(paths.clock == until, process.score_of(paths), -math.inf)
        return peaks


def _bare(particles: Particles) -> Particles:
    """A copy without tallies."""
    width = particles.table.shape[1] - particles.tallies.shape[1]
    return replace(particles, table=particles.table[:, :width].copy())


def _spreads(noisy: np.ndarray, calm: np.ndarray, modes: np.ndarray, count: int) -> np.ndarray:
    """The root mean square of what noise adds, by window and mode. Few scouts count for little."""
    known = np.isfinite(noisy) & np.isfinite(calm)
    squares = np.square(np.subtract(noisy, calm, where=known, out=np.zeros_like(calm)))
    overall = squares.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    members = modes[:, None] == np.arange(count)
    variances = (squares @ members + overall) / (known.astype(float) @ members + 1)
    return np.sqrt(np.maximum(variances, 1e-12 * variances.max()) + 1e-200)


def _features(
    points: np.ndarray, scores: np.ndarray, modes: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """A constant, the state and the score, for each mode apart if the scouts are enough."""
    columns = np.c_[points, np.nan_to_num(scores, posinf=0, neginf=0)]
    columns -= columns[chosen[0]].copy()
    spreads = columns[chosen].std(axis=0)
    columns = np.c_[np.ones(len(columns)), columns[:, spreads > 0] / spreads[spreads > 0]]
    seen = np.unique(modes[chosen])
    if len(seen) == 1 or 4 * len(seen) * columns.shape[1] > SCOUTS:
        return columns[:, : SCOUTS // 4]
    return np.hstack([columns * (modes == mode)[:, None] for mode in seen])


def _fitted(features: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """A row of slopes for each window. The margins of scouts that met the event are cut off."""
    usable = (margins < 0).all(axis=0)
    usable |= usable.sum() < SCOUTS / 4
    return np.linalg.lstsq(features[usable], margins.T[usable], rcond=1e-8)[0].T

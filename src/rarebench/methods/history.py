"""What a run of splitting has seen at each level."""

import math
from typing import Any

import numpy as np

from rarebench.engine import memory
from rarebench.engine.particles import Particles
from rarebench.engine.process import Process
from rarebench.engine.run import Run
from rarebench.engine.weights import log_sum, shares
from rarebench.methods.stages import Brood, Passage


class History:
    """With `lineage`, it keeps what it takes to replay any path: the starts, parents and keys."""

    def __init__(
        self, process: Process, levels: list[float], n: int, entrances: bool, lineage: bool
    ) -> None:
        self._process, self._lineage, self._started = process, lineage, 0
        self.levels = np.array([*levels, process.model.threshold])
        self.counts: list[int] = []
        self.trials: list[int] = []
        self.log_hits = np.empty(0)
        self.starts: list[Particles] = []
        self.descents: list[tuple[np.ndarray, np.ndarray]] = []
        self._log_reached: list[float] = []
        self._samples: np.ndarray | None = None
        if lineage:
            memory.require(16 * n * len(self.levels), "the paths' ancestry", "lower n")
        if entrances:
            shape = (len(self.levels), n, 2 + process.model.dimension)
            memory.require(3 * 8 * math.prod(shape), "the entrance samples", "lower n")
            self._samples = np.full(shape, math.nan)

    def start(self, run: Run, count: int) -> Brood:
        particles = self._process.start(count, run.rng)
        if self._lineage:
            self.starts.append(particles)
        self._started += count
        return Brood(particles, np.arange(count), self._started - count)

    def add(self, passage: Passage, log_weights: np.ndarray, log_scale: float) -> None:
        """The scaled weights sum to the estimated probability of reaching this level."""
        passed = passage.particles
        if self._samples is not None and len(passed):
            sample = np.column_stack([shares(log_weights), passed.time, passed.state])
            self._samples[len(self.counts), : len(passed)] = sample
        if self._lineage:
            self.descents.append((passage.parents, passage.keys))
        self._log_reached.append(log_scale + log_sum(log_weights))
        self.counts.append(len(passed))
        self.trials.append(passage.trials)

    def records(self) -> dict[str, Any]:
        probability = np.full(len(self.levels), math.nan)
        probability[: len(self.counts)] = np.exp(np.diff(self._log_reached, prepend=0))
        records: dict[str, Any] = {
            "level": (("stage",), self.levels),
            "level_probability": (("stage",), probability),
        }
        if self._samples is not None:
            records |= {
                "entrance_weight": (("stage", "particle"), self._samples[..., 0]),
                "entrance_time": (("stage", "particle"), self._samples[..., 1]),
            }
            named = self._process.model._named(self._samples[..., 2:], "stage", "particle")
            records |= {f"entrance_{name}": variable for name, variable in named.items()}
        return records

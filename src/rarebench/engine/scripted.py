"""A model whose noise is given, and not drawn. Its paths are then functions of their draws."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rarebench.engine.compiled import Compiled
from rarebench.engine.compiler.expression import Expr, select
from rarebench.engine.compiler.kernel import load
from rarebench.engine.dynamics import State
from rarebench.engine.particles import STATE
from rarebench.engine.run import Run
from rarebench.engine.streams import Stream
from rarebench.engine.tilting import Drawn


class Scripted(Compiled):
    """The tallies hold the draws of the next step: the normals, and then the uniforms."""

    def _dynamics(self, point: State) -> Any:
        dynamics = super()._dynamics(point)
        self.normals, self.uniforms = dynamics.normals, getattr(dynamics, "uniforms", 0)
        self.tallies = self.normals + self.uniforms
        self.width += self.tallies
        return dynamics

    def move(self, x: State, t: Expr, stream: Stream) -> tuple[State, Sequence[Any]]:
        draws = [load(row) for row in range(STATE + self.model.dimension, self.width)]
        uniforms = [select(u > 0, u, 0.5) for u in draws[self.normals :]]  # a rehearsal gives none
        return self.dynamics.move(x, t, Drawn(draws, uniforms)), [0] * self.tallies

    def heights(self, run: Run, starts: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """The score that counts for each path. `draws` are by path, step and draw."""
        paths = self.placed(starts)
        for step in range(draws.shape[1]):
            paths.tallies[:] = draws[:, step]
            run.advance(self, paths, until=step + 1)
        if self.model.monitor != "final":
            return paths.peak.copy()
        scores = np.where(paths.clock == self.steps, self.score_of(paths), -math.inf)
        return np.where(paths.hit, math.inf, scores)

"""How a cloud starts and moves, for each kind of model."""

import math

import numpy as np
from scipy import special

from rarebench.engine.particles import ENDED, FATE, RUNNING, Particles
from rarebench.engine.processes import stepping_process
from rarebench.engine.run import Run
from rarebench.engine.starts import TiltedStart
from rarebench.filtering.cloud import Cloud
from rarebench.models.kinds import Model, Simulator

WIDTHS = np.array([1.0, 1.5, 3.0])  # of the normals behind a random start, in equal parts


class Motion:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.process = stepping_process(model)
        self.modes, self.dimension = 0, model.dimension
        self.arguments = model._arguments
        self.last = self.process.steps or model.max_steps

    def start(self, run: Run, n: int) -> Cloud:
        particles, log_weights = self.process.start(n, run.rng), np.zeros(n)
        if isinstance(self.model.start, tuple):
            points, log_weights = _widened(self.model.start, n, run.rng)
            particles.state[:, : points.shape[1]] = points
            met = self.process.score_of(particles) >= self.model.threshold
            met &= self.model.monitor != "final"
            particles.peak[:] = np.where(met, math.inf, -math.inf)
            particles.table[:, FATE] = np.where(met, ENDED, RUNNING)
        return Cloud.of(particles, log_weights)

    def advance(self, run: Run, cloud: Cloud, until: float) -> Cloud:
        """Moves the cloud's own particles, so it is for a cloud that nothing else holds."""
        run.advance(self.process, cloud.particles, until=until)
        return cloud

    def present(self, particles: Particles, clock: int) -> np.ndarray:
        """Which particles are there to be measured. The horizon alone takes none away."""
        if clock != self.process.steps:
            return particles.running
        return (particles.clock == clock) & (~particles.hit | (self.model.monitor == "final"))

    def mode_of(self, particles: Particles) -> np.ndarray:
        return particles.state[:, -1].astype(int) if self.modes else np.zeros(len(particles), int)

    def coordinates(self, particles: Particles) -> np.ndarray:
        """The state without the mode. A simulator's score stands in for its state."""
        if isinstance(self.model, Simulator):
            return self.process.score_of(particles)[:, None]
        return particles.state[:, : self.dimension]


def _widened(start: tuple, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Points and their log weights. Where later noise is slight, only the start can fill a tail."""
    widths = rng.choice(WIDTHS, (n, 1))
    points, _, z = TiltedStart(start, np.zeros(1), widths).draw(n, rng, plain=0)
    squares = np.square(z).sum(axis=1, keepdims=True)
    log_densities = squares * (1 - WIDTHS**-2) / 2 - z.shape[1] * np.log(WIDTHS)
    return points, math.log(len(WIDTHS)) - special.logsumexp(log_densities, axis=1)

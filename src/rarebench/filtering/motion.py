"""How a cloud starts and moves, for each kind of model."""

import math

import numpy as np
from scipy import special

from rarebench.engine.forcing import LOG_RATIO
from rarebench.engine.particles import Particles
from rarebench.engine.run import Run
from rarebench.engine.simulated import Simulated
from rarebench.engine.starts import TiltedStart, even_modes
from rarebench.filtering.boosting import Boosted, BoostedSwitching
from rarebench.filtering.cloud import Cloud
from rarebench.models.kinds import Model, Simulator
from rarebench.models.start import Start, draw_start
from rarebench.models.switching import SwitchingDiffusion

WIDTHS = np.array([1.0, 1.5, 3.0])  # of the normals behind a random start, in equal parts


class Motion:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.process = _process(model)
        self.modes = model._modes if isinstance(model, SwitchingDiffusion) else 0
        self.dimension = model.dimension - bool(self.modes)
        self.last = self.process.steps or model.max_steps

    def start(self, run: Run, n: int) -> Cloud:
        model = self.model
        if isinstance(self.process, Simulated):
            return Cloud.of(self.process.start(n, run.rng), np.zeros(n))
        states, log_weights = _widened(model.start, n, run.rng)
        if isinstance(model, SwitchingDiffusion):
            modes, log_ratios = even_modes(model._start_law, n, run.rng)
            states, log_weights = np.c_[states, modes], log_weights + log_ratios
        return Cloud.of(self.process.placed(states), log_weights)

    def advance(self, run: Run, cloud: Cloud, until: float, push: float = 0) -> Cloud:
        """Moves the cloud's own particles, so it is for a cloud that nothing else holds."""
        if isinstance(self.process, Simulated):
            run.advance(self.process, cloud.particles, until=until)
            return cloud
        cloud.particles.tallies[:] = 0
        run.advance(self.process.pushed(push), cloud.particles, until=until)
        log_ratios = cloud.particles.tallies[:, LOG_RATIO]
        return cloud.times(log_ratios).where(log_ratios > -math.inf)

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


def _process(model: Model) -> Simulated | Boosted | BoostedSwitching:
    if isinstance(model, Simulator):
        return Simulated(model)
    return BoostedSwitching(model) if isinstance(model, SwitchingDiffusion) else Boosted(model)


def _widened(start: Start, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Points and their log weights. Where later noise is slight, only the start can fill a tail."""
    if isinstance(start, np.ndarray):
        return draw_start(start, n, rng), np.zeros(n)
    widths = rng.choice(WIDTHS, (n, 1))
    points, _, z = TiltedStart(start, np.zeros(1), widths).draw(n, rng, plain=0)
    squares = np.square(z).sum(axis=1, keepdims=True)
    log_densities = squares * (1 - WIDTHS**-2) / 2 - z.shape[1] * np.log(WIDTHS)
    return points, math.log(len(WIDTHS)) - special.logsumexp(log_densities, axis=1)

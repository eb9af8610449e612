"""A model as the engine runs it: a kernel that starts particles, and one that steps them."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from rarebench import checks
from rarebench.engine.audit import audit, rehearse
from rarebench.engine.compiler.blocks import apply
from rarebench.engine.compiler.expression import (
    BOOL,
    cast,
    is_finite,
    select,
)
from rarebench.engine.compiler.kernel import Kernel, compile_kernel, load, parameter
from rarebench.engine.compiler.staging import Staged
from rarebench.engine.dynamics import dynamics_of
from rarebench.engine.faults import explain_fault
from rarebench.engine.particles import (
    CLOCK,
    ENDED,
    FATE,
    FAULTY,
    PEAK,
    RUNNING,
    STATE,
    Particles,
)
from rarebench.engine.stepping import state_of, stepping_kernel
from rarebench.engine.threads import Pool
from rarebench.models.kinds import Function, Model
from rarebench.models.start import draw_start


class Process:
    """Levels apply to `importance`, or to the score without one. The event passes them all."""

    def __init__(self, model: Model, importance: Function | None = None) -> None:
        if importance is not None:
            checks.function("importance", importance, "x, t")
        self.model = model
        point = tuple(draw_start(model.start, 1, np.random.default_rng(0))[0].tolist())
        self.dynamics = dynamics_of(model, point)
        self.tick = self.dynamics.tick
        self.shortest_time = self.tick  # no passage that takes a step can be earlier
        self.example = (point, self.dynamics.plain_time(0))
        self.score = Staged("score", model.score, self.example)
        self.stop = Staged("stop", model.stop, self.example) if model.stop else None
        self.importance = Staged("importance", importance, self.example) if importance else None

        self._begin, self.kernel = self._begin_kernel(), self._advance_kernel()
        self._checks = itertools.count(1)
        with Pool(1) as pool:  # off the main thread, which must stay free for Ctrl-C
            pool.submit(rehearse, self).result()

    def start(self, n: int, rng: np.random.Generator) -> Particles:
        table = np.zeros((n, STATE + self.model.dimension))
        table[:, STATE:] = draw_start(self.model.start, n, rng)
        apply(self._begin, table)
        return self.without_faults(Particles(table, self.tick))

    def without_faults(self, particles: Particles) -> Particles:
        fates = particles.table[:, FATE]
        if fates.max() >= FAULTY:
            raise explain_fault(self, particles.table[np.argmax(fates >= FAULTY)])
        return particles

    def check(self, particles: Particles) -> None:
        """Follows each advance. Audits come ever less often, so they cost next to nothing."""
        self.without_faults(particles)
        if next(self._checks).bit_count() == 1:
            audit(self, particles.table)

    def watchers(self, t: float) -> list[Staged]:
        """The functions of (x, t) that a path meets at that time."""
        candidates = self.score, self.importance, self.stop if t else None
        return [staged for staged in candidates if staged]

    def parameters(self, level: float, until: float, exact_peaks: bool) -> np.ndarray:
        """The kernel's LEVEL, UNTIL and WATCH."""
        if self.importance:
            watch = self.model.threshold
        else:
            watch = -math.inf if exact_peaks else min(level, self.model.threshold)
        return np.array([level, until, watch], float)

    def measure(self, staged: Staged) -> Callable[..., np.ndarray]:
        """Turns a function of (x, t) or (k, x, t) into one of (particles) or (particles, k)."""
        ks = [parameter(0)] * (staged.arity - 2)
        kernel = compile_kernel(
            {PEAK: cast(staged(*ks, state_of(self.model), load(CLOCK) * self.tick))}
        )
        calls = itertools.count(1)

        def evaluate(particles: Particles, *k: int) -> np.ndarray:
            if next(calls).bit_count() == 1:
                x, t = tuple(particles.state[0].tolist()), particles.time[0].item()
                staged.verify([(*k, x, t)])
            table = particles.table.copy()
            apply(kernel, table, k)
            return table[:, PEAK]

        return evaluate

    def _begin_kernel(self) -> Kernel:
        x = state_of(self.model)
        score = cast(self.score(x, 0.0))
        hit, sound = score >= self.model.threshold, is_finite(score)
        if self.model.monitor == "final":  # the first score does not count, so it need not exist
            score = select(sound, score, -math.inf)
            hit, sound = cast(False, BOOL), cast(True, BOOL)
        height = cast(self.importance(x, 0.0)) if self.importance else score
        fate = select(sound & (height == height), select(hit, ENDED, RUNNING), FAULTY)
        return compile_kernel({PEAK: select(hit, math.inf, height), FATE: fate})

    def _advance_kernel(self) -> Kernel:
        return stepping_kernel(self)

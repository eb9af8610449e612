"""Potentials at level crossings, learned in a few sweeps of growing size."""

from dataclasses import replace

import numpy as np

from rarebench.engine.blas import single_threaded
from rarebench.engine.particles import Particles
from rarebench.engine.process import Process
from rarebench.engine.run import Run
from rarebench.methods.fixed_effort import FixedEffort
from rarebench.methods.learning.chances import Chances, fitted
from rarebench.methods.learning.sweeps import Trials, points_of, sweep

SHARES = (0.25, 0.5, 1.0)  # of the last sweep's size


def with_learned_chances(plain: FixedEffort, pilot: int | None, run: Run, n: int) -> FixedEffort:
    plain = plain.tune(run, n)
    process, levels = plain.process, plain.choose_levels(run, n).levels
    chances = learn_chances(run, process, levels, sweep_size(process, n, pilot))

    def log_psi(levels: list[float], k: int, passed: Particles) -> np.ndarray:
        return chances(k, points_of(process, passed))

    return replace(plain, log_a=log_psi, ratio=True)


def sweep_size(process: Process, n: int, pilot: int | None) -> int:
    return int(pilot) if pilot else max(350, min(n // 10, 40_000 // (10 + process.model.dimension)))


def learn_chances(run: Run, process: Process, levels: list[float], size: int) -> Chances:
    """Each sweep is steered by the fit to those before, and so comes nearer to the paths that
    matter."""
    chances = Chances({})
    sweeps: list[list[Trials]] = []
    with single_threaded():
        for share in SHARES if levels else ():
            sweeps.append(sweep(run, process, levels, max(int(share * size), 2), chances))
            chances = fitted(sweeps)
    return chances

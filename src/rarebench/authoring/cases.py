"""The models that a method is checked on. Each has its own way to catch a method out.

All have the threshold 6, so that one set of levels serves for all, and a probability near 0.02,
so that runs of ten particles show something.
"""

import math

import numpy as np

from rarebench.models import gaussian_walk, mm1_queue
from rarebench.models.kinds import Diffusion, Model, Simulator

THRESHOLD, SIGMA, DEATH = 6, 2.6, 0.65


def known_models() -> dict[str, Model]:
    crossing = Diffusion(  # between steps, which is exact for constant coefficients
        drift=lambda x, t: (0.0,),
        diffusion=lambda x, t: (SIGMA,),
        start=(0.0,),
        dt=0.05,
        horizon=1.0,
        score=lambda x, t: x[0],
        threshold=THRESHOLD,
        exact=math.erfc(THRESHOLD / SIGMA / math.sqrt(2)),
    )
    # A geometric sum of exponentials is exponential. One path in 1e9 lives to the horizon.
    leaping = Simulator(
        start=lambda rng: (rng.exponential(), False),
        step=_leap_or_die,
        score=lambda state: state[0],
        stop=lambda state: state[1],
        threshold=THRESHOLD,
        horizon=20,
        exact=math.exp(-DEATH * THRESHOLD),
    )
    return {
        "brownian_motion": crossing,
        "gaussian_walk": gaussian_walk(THRESHOLD),
        "mm1_queue": mm1_queue(THRESHOLD),
        "jump_simulator": leaping,
    }


def _leap_or_die(state: tuple[float, bool], rng: np.random.Generator) -> tuple[float, bool]:
    return (state[0], True) if rng.random() < DEATH else (state[0] + rng.exponential(), False)

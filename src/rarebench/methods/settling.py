"""How long a steady model takes to forget its start."""

import math

import numpy as np

from rarebench.engine.process import Process
from rarebench.engine.run import Run

CHAINS, LOOKS = 256, 16  # the paths that test for a steady state, and the looks at each
CONFIRMATIONS = 2  # further doublings that must agree, since a slow drift shows only late


def settling_times(run: Run, process: Process) -> tuple[int, int]:
    """The steps after which the height has forgotten the start, and all that ever will has too.

    A quantity has, once it forgets itself within a sixteenth of those steps.
    """
    particles, steps = process.start(CHAINS, run.rng), 8 * LOOKS
    since = np.full(1 + particles.dimension, math.inf)  # the steps from which each has passed
    limit = max(process.model.max_steps // 8, steps << CONFIRMATIONS)
    while since.max() * 2**CONFIRMATIONS >= steps and steps <= limit:
        looks, gap = [], steps // LOOKS
        for first in range(steps, 2 * steps, gap):  # at random times, which no period can match
            run.advance(process, particles, until=first + run.rng.integers(gap, size=CHAINS))
            looks.append(np.column_stack([process.height_of(particles), particles.state]))
        passes = [_is_forgetful(series) for series in np.moveaxis(np.array(looks), 2, 0)]
        since = np.where(passes, np.minimum(since, steps), math.inf)
        steps *= 2
    if since[0] == math.inf:
        raise ValueError(
            f"the model has no steady state in sight: after {steps} steps its score still "
            "remembers its past. If it does settle, raise its max_steps, or give restart a warmup"
        )
    return int(since[0]), int(since[since < math.inf].max())


def _is_forgetful(looks: np.ndarray) -> bool:
    """Tests the ranks, which bear heavy tails, and their spread, for an oscillator's energy.

    Each bound lies over four standard errors out, for a series with no memory.
    """
    ranks = np.searchsorted(np.sort(looks, axis=None), looks).astype(float)
    for series in (ranks, abs(ranks - ranks.mean())):
        if series.std() > 0:
            z = (series - series.mean()) / series.std()
            by_lag = [np.mean(z[lag:] * z[:-lag]) for lag in range(1, LOOKS * 3 // 4)]
            trend = CHAINS * np.square(z.mean(axis=1)).mean()
            if by_lag[0] > 0.25 or np.mean(by_lag[3:]) > 0.03 or trend > 4:
                return False
    return True

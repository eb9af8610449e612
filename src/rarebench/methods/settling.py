"""How long a steady model takes to forget its start."""

import numpy as np

from rarebench.engine.process import Process
from rarebench.engine.run import Run

CHAINS, LOOKS = 128, 16  # the paths that test for a steady state, and the looks at each
FORGOTTEN = 0.2  # the correlation from one look to the next


def settling_times(run: Run, process: Process) -> tuple[int, int]:
    """The steps after which the height has forgotten the start, and all that ever will has too.

    A quantity has, once it forgets itself within a sixteenth of those steps.
    """
    particles, steps = process.start(CHAINS, run.rng), 8 * LOOKS
    run.advance(process, particles, until=steps)
    settled = np.zeros(1 + particles.dimension, int)
    while not settled.all() and 16 * steps <= max(process.model.max_steps, 128 * LOOKS):
        looks = []
        for until in np.linspace(steps, 2 * steps, LOOKS + 1)[1:]:
            run.advance(process, particles, until=until)
            looks.append(np.column_stack([process.height_of(particles), particles.state]))
        settled[(settled == 0) & (_correlation(np.array(looks)) < FORGOTTEN)] = steps
        steps *= 2
    if not settled[0]:
        raise ValueError(
            f"the model has no steady state in sight: after {steps} steps its score still "
            "remembers its past. If it does settle, raise its max_steps, or give restart a warmup"
        )
    return int(settled[0]), int(settled.max())


def _correlation(looks: np.ndarray) -> np.ndarray:
    """Of ranks, which bear heavy tails. They are pooled over time, so that a trend counts too."""
    columns = looks.reshape(-1, looks.shape[-1]).T
    ranks = np.array([np.searchsorted(np.sort(column), column) for column in columns], float)
    ranks = (ranks - ranks.mean(axis=1, keepdims=True)).reshape(len(ranks), LOOKS, -1)
    products = (ranks[:, 1:] * ranks[:, :-1]).mean(axis=(1, 2))
    return abs(products) / np.maximum(np.square(ranks).mean(axis=(1, 2)), 1e-300)

"""`simulate`: plain paths of a model, to look at."""

import math

import numpy as np
import xarray as xr

from rarebench import checks
from rarebench.engine import memory
from rarebench.engine.processes import stepping_process
from rarebench.engine.run import Run
from rarebench.engine.threads import Team
from rarebench.models.kinds import Model, check_dynamic


def simulate(
    model: Model, n: int = 10, *, seed: int | None = None, steps: int | None = None
) -> xr.Dataset:
    """n independent paths: `state` and `score` over `time`, and whether each one `hit` the event.

    A path is NaN after its end: the event, the stop set or the horizon. `steps` cuts the paths
    short, and is 100,000 by default for a model with no horizon. A `Simulator` has no `state`,
    and a `SwitchingDiffusion` has a `mode` too.
    """
    check_dynamic(model)
    n, process = checks.whole("n", n), stepping_process(model, tallying=model.monitor == "steady")
    seed = checks.seed(seed)
    horizon = process.steps
    limit = (horizon or 100_000) if steps is None else checks.whole("steps", steps)
    frame_size, remedy = 16 * n * (model.dimension + 4), "lower n, or set steps"
    memory.require(frame_size * min(limit, horizon or 1), f"{n} paths", remedy)
    score = process.score_of

    with Team(1) as team:
        run = Run(seed, 0, team)
        particles = process.start(n, run.rng)
        frames = [np.column_stack([score(particles), particles.state])]
        while len(frames) <= limit and (moving := particles.running).any():
            if not horizon and len(frames).bit_count() == 1:  # room to double once more
                memory.require(2 * frame_size * len(frames), f"{n} paths", remedy)
            run.advance(process, particles, until=len(frames))
            frame = np.column_stack([score(particles), particles.state])
            frames.append(np.where(moving[:, None], frame, math.nan))

    paths = np.stack(frames, axis=1)
    variables = {
        **model._named(paths[..., 1:], "path", "time"),
        "score": (("path", "time"), paths[..., 0]),
        "hit": ("path", particles.tallies[:, 0] > 0 if process.tallying else particles.hit),
    }
    coords = {"path": range(n), "time": np.arange(len(frames)) * process.tick}
    return xr.Dataset(variables, coords, {"seed": str(seed), "threshold": model.threshold})

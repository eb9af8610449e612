"""Finds the cuts of a step that could not be traced, by calling it in plain Python."""

import itertools
from contextlib import suppress
from typing import Any

import numpy as np

from rarebench.models.kinds import Chain
from rarebench.models.start import draw_start

STATES, MOST_CUTS = 40, 12
ENDS = (1e-15, 0.25, 0.5, 0.75, 1 - 1e-15)


def probed_cuts(model: Chain, j: int) -> list[float]:
    """Where the next state jumps as uniform j moves, on the states that plain steps visit.

    There are none if that is at more than a few places, as when the uniform acts smoothly.
    """
    rng, cuts = np.random.default_rng(0), set[float]()
    x, t = tuple(draw_start(model.start, 1, rng)[0].tolist()), 0
    with suppress(Exception), np.errstate(all="ignore"):  # the run will report any fault
        for _ in range(STATES):
            z, u = (
                tuple(rng.normal(size=model.normals).tolist()),
                rng.random(model.uniforms).tolist(),
            )
            outcomes = _jumps(model, j, x, t, z, u, cuts)
            if not outcomes or len(cuts) > MOST_CUTS:
                return []
            # Every outcome gets the same chance, so that unlikely states are seen too.
            going = [y for y in outcomes if not (model.stop and model.stop(y, t + 1))]
            if going and t + 1 < (model.horizon or np.inf):
                x, t = going[rng.integers(len(going))], t + 1
    return sorted(cuts)


def _jumps(
    model: Chain, j: int, x: Any, t: int, z: Any, u: list[float], cuts: set[float]
) -> list[tuple[float, ...]]:
    """Adds the cuts at this state, by bisection, and returns the next states, if few."""

    def at(value: float) -> tuple[float, tuple[float, ...]]:
        return value, tuple(map(float, model.step(x, t, z, (*u[:j], value, *u[j + 1 :]))))

    points = [at(value) for value in ENDS]
    pending, outcomes = list(itertools.pairwise(points)), {y for _, y in points}
    for _ in range(100 * MOST_CUTS):
        if not pending:
            return sorted(outcomes)
        low, high = pending.pop()
        if low[1] != high[1] and high[0] - low[0] < 1e-14:
            cuts.add(round(high[0], 12))
            outcomes.add(high[1])
        elif low[1] != high[1]:
            middle = at((low[0] + high[0]) / 2)
            pending += [(low, middle), (middle, high)]
    return []

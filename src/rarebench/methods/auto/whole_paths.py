"""Subset simulation on all the draws of a short path, as Au and Beck apply it to first passages.

Splitting keeps a path's past and redraws its future, which fails where one step must make most of
the climb. Metropolis moves change every draw a little, and so can build such a step up by degrees.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy
from scipy import special

from rarebench.engine.processes import is_exact_bridge
from rarebench.engine.run import Run
from rarebench.engine.scripted import Scripted
from rarebench.methods.auto.series import Batch, Usage, pooled
from rarebench.methods.outcome import Estimator, Outcome
from rarebench.methods.static import subset as static
from rarebench.methods.suitability import Unsuitable
from rarebench.models.kinds import Model, Simulator
from rarebench.models.start import Start
from rarebench.models.static import Static
from rarebench.models.switching import SwitchingDiffusion

MOST_DRAWS, HELD_DRAWS = 2000, 2**23  # of a path, and of all that are in memory
EDGE = 2.0**-53  # of the uniforms, as in the random streams


def suits(model: Model) -> bool:
    """Whether a path's score is a function of a fixed number of draws, with no rare switch."""
    if isinstance(model, Simulator | SwitchingDiffusion) or is_exact_bridge(model):
        return False
    return model.monitor in ("discrete", "final") and bool(model.horizon) and not model.payoff


def subset(model: Model) -> Estimator:
    process = Scripted(model)
    if not 0 < (count := (process.steps or 0) * process.tallies) <= MOST_DRAWS:
        raise Unsuitable(f"a path has {count} draws")
    laws, starts_of = _start_inputs(model.start)

    def score(run: Run, x: np.ndarray) -> np.ndarray:
        draws = x[:, len(laws) :].reshape(len(x), -1, process.tallies)
        uniforms = draws[..., process.normals :]
        uniforms[:] = special.ndtr(uniforms).clip(EDGE, 1 - EDGE)
        return process.heights(run, starts_of(x[:, : len(laws)]), draws)

    inputs = laws + [scipy.stats.norm()] * count
    static_model = partial(Static, inputs=inputs, threshold=model.threshold, vectorized=True)

    def estimator(run: Run, n: int) -> Outcome:
        climb = static.subset(static_model(score=partial(score, run)), samples=0)
        parts = math.ceil(n * count / HELD_DRAWS)
        size = math.ceil(n / parts)
        outcome = pooled([Batch(size, climb(run, size), Usage()) for _ in range(parts)])
        return replace(outcome, records={})

    return estimator


def _start_inputs(start: Start) -> tuple[list[Any], Callable[[np.ndarray], np.ndarray]]:
    """The laws that decide a start, and the starts that draws from them give."""
    if isinstance(start, np.ndarray):
        return [scipy.stats.randint(0, len(start))], lambda x: start[x[:, 0].astype(int)]
    random = [i for i, entry in enumerate(start) if not isinstance(entry, float)]
    fixed = np.array([0.0 if i in random else entry for i, entry in enumerate(start)])
    return [start[i] for i in random], lambda x: fixed + x @ np.eye(len(start))[random]

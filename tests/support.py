"""Models with known answers, and helpers that several test files share."""

import math

import numpy as np
from hypothesis import settings

import rarebench as rb
from rarebench.engine.compiler.blocks import evaluate
from rarebench.engine.compiler.kernel import load

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)


def in_lanes(function, *columns):
    """A function of expressions, compiled and applied to columns of numbers."""
    results = function(*map(load, range(len(columns))))
    if isinstance(results, tuple | list):
        return evaluate(results, np.transpose(columns))
    return evaluate([results], np.transpose(columns))[:, 0]


def assert_unbiased(runs, exact, precision, allowance=0.0):
    """Within 4 standard errors, which must themselves be at most `precision` of the answer."""
    ratios = runs["estimate"].values / exact
    error = ratios.std(ddof=1) / math.sqrt(len(ratios))
    found = f"{ratios.mean():.4f} ± {error:.4f} of the exact answer"
    assert error < precision, found
    assert abs(ratios.mean() - 1) < 4 * error + allowance, found


def diffusion(**changes):
    """Brownian motion on [0, 1], unless changed."""
    fields = {
        "drift": lambda x, t: (0.0,),
        "diffusion": lambda x, t: (1.0,),
        "start": (0.0,),
        "dt": 0.01,
        "horizon": 1.0,
        "score": lambda x, t: x[0],
        "threshold": 3.0,
    }
    return rb.Diffusion(**fields | changes)


def chain(**changes):
    """A Gaussian walk of ten steps, unless changed."""
    fields = {
        "step": lambda x, t, z, u: (x[0] + z[0],),
        "normals": 1,
        "start": (0.0,),
        "horizon": 10,
        "score": lambda x, t: x[0],
        "threshold": 8.0,
    }
    return rb.Chain(**fields | changes)


def ornstein_uhlenbeck(threshold):
    return diffusion(
        drift=lambda x, t: (-x[0],), horizon=2.0, monitor="discrete", threshold=threshold
    )


def tandem_queue(capacity):
    """Arrivals at rate 3, services at 2 and 6: the second queue fills before it empties."""

    def step(x, t, z, u):
        first, second = x
        event = u[0] * (3 + 2 + 6)
        if event < 3:
            return min(first + 1, capacity), second
        if event < 5:
            return (first - 1, second + 1) if first > 0 else x
        return first, second - 1

    return rb.Chain(
        step=step,
        uniforms=1,
        start=(0, 1),
        score=lambda x, t: x[1],
        stop=lambda x, t: x[1] == 0,
        threshold=capacity,
    )


def gamblers_ruin(up, goal):
    """A walk by ±1 from 1 reaches the goal before 0. Returns the model and its probability."""
    model = chain(
        step=lambda x, t, z, u: (x[0] + (1 if u[0] < up else -1),),
        normals=0,
        uniforms=1,
        start=(1,),
        horizon=None,
        stop=lambda x, t: x[0] <= 0,
        threshold=goal,
    )
    odds = (1 - up) / up
    return model, (odds - 1) / (odds**goal - 1)

"""The model of optimisation.yaml, whose event is that a minimiser finds the global minimum."""

import functools

import numpy as np
from scipy import stats

import rarebench as rb

TOLERANCE = 1e-3


def rastrigin(x):
    return (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum(axis=1)


def ackley(x):
    funnel = 20 - 20 * np.exp(-0.2 * np.sqrt((x**2).mean(axis=1)))
    return funnel + np.e - np.exp(np.cos(2 * np.pi * x).mean(axis=1))


def griewank(x):
    waves = np.cos(x / np.sqrt(np.arange(1, x.shape[1] + 1))).prod(axis=1)
    return 1 + (x**2).sum(axis=1) / 4000 - waves


def schwefel(x):
    return (418.9828872724338 - x * np.sin(np.sqrt(abs(x)))).sum(axis=1)


def michalewicz(x):
    return _valleys(x).sum(axis=1) - _depth_of_valleys(x.shape[1])


def _valleys(x):
    x = x + np.pi / 2
    return -np.sin(x) * np.sin(np.arange(1, x.shape[1] + 1) * x**2 / np.pi) ** 20


@functools.cache
def _depth_of_valleys(dimension):
    grid = np.linspace(-np.pi / 2, np.pi / 2, 200_001)
    return _valleys(np.tile(grid[:, None], dimension)).min(axis=0).sum()


# Each is 0 at its global minimum. With it go half the width of its box, and how far that minimum
# is moved at random, so that no search gains by looking at the centre.
FUNCTIONS = {
    "rastrigin": (rastrigin, 5.12, 2.5),
    "rotated_rastrigin": (rastrigin, 5.12, 2.5),
    "ackley": (ackley, 32.768, 16),
    "griewank": (griewank, 600, 300),
    "schwefel": (schwefel, 500, 0),  # the last two are off centre already
    "michalewicz": (michalewicz, np.pi / 2, 0),
}


def search(function, dimension, minimiser, calls):
    """The one random input is the seed of a search, so that `crude` counts its successes."""
    formula, reach, shift = FUNCTIONS[function]

    def score(x):
        seed = int(x[0])
        rng = np.random.default_rng(seed)
        centre, axes = rng.uniform(-shift, shift, dimension), np.eye(dimension)
        if function.startswith("rotated"):
            axes = stats.ortho_group.rvs(dimension, random_state=rng)
        found = rb.minimize(
            lambda points: formula((points - centre) @ axes),
            [(-reach, reach)] * dimension,
            minimiser,
            seed=seed,
            max_calls=calls * dimension,
            vectorized=True,
        )
        return -found["value"].item()

    return rb.Static(inputs=[stats.uniform(0, 2**52)], score=score, threshold=-TOLERANCE)

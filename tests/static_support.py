"""Static models for the tests."""

import numpy as np
from scipy import special, stats

import rarebench as rb

NORMAL = stats.norm()
METHODS = ["crude", "subset", "cross_entropy", "importance_sampling"]


def tail(z):
    return special.ndtr(-z)


def static(inputs=2, score=lambda x: x[:, 0], threshold=3.0, **changes):
    """Vectorised unless changed. A number of inputs stands for that many standard normals."""
    laws = [NORMAL] * inputs if isinstance(inputs, int) else inputs
    return rb.Static(
        inputs=laws, score=score, threshold=threshold, **{"vectorized": True} | changes
    )


class Logged:
    """A score that keeps the points at which it was called."""

    def __init__(self, score):
        self.score, self.points = score, []

    def __call__(self, x):
        self.points += map(tuple, np.atleast_2d(x))
        return self.score(x)


def coverage(runs, exact):
    return ((runs["ci_low"] <= exact) & (exact <= runs["ci_high"])).mean().item()

"""Exact probabilities and limiting variances of the catalogue's models.

A model of your own that states its `exact` answer has that probability, and a crude variance.
Every function raises ValueError, with the reason, where there is no theory.
"""

from rarebench.theory.answers import (
    best_alpha,
    equal_levels,
    ideal_variance,
    log_probability,
    optimal_variance,
    probability,
    relative_variance,
)

__all__ = [
    "best_alpha",
    "equal_levels",
    "ideal_variance",
    "log_probability",
    "optimal_variance",
    "probability",
    "relative_variance",
]

"""Static problems whose exact answers `rarebench.theory` can compute.

Each fails where a limit state g is at most 0, so its score is −g and its threshold 0. The RP
numbers are those of TNO's reliability benchmark.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rarebench import checks
from rarebench.models.origin import catalogued
from rarebench.models.static import Static

ROOT_2 = math.sqrt(2)


def linear(dimension: int = 10, beta: float = 5.0) -> Static:
    """A sum of standard normals is `beta` standard deviations high."""
    d, beta = checks.whole("dimension", dimension), checks.number("beta", beta)
    return _problem(
        "linear", _normals(d), lambda x: beta - x.sum(axis=0) / d**0.5, dimension=d, beta=beta
    )


def rp22() -> Static:
    """A parabolic limit state in two normals."""
    return _problem(
        "rp22", _normals(2), lambda x: 2.5 - (x[0] + x[1]) / ROOT_2 + 0.1 * (x[0] - x[1]) ** 2
    )


def four_branches() -> Static:
    """A series system with four failure regions, of two sizes."""

    def g(x: np.ndarray) -> np.ndarray:
        along, across = abs(x[0] + x[1]), abs(x[0] - x[1])
        return np.minimum(3 + 0.1 * across**2 - along / ROOT_2, 7 / ROOT_2 - across)

    return _problem("four_branches", _normals(2), g)


def rp28() -> Static:
    """A product of two normals of very different scales is small."""
    from scipy.stats import norm

    return _problem(
        "rp28", [norm(78064, 11710), norm(0.0104, 0.00156)], lambda x: x[0] * x[1] - 146.14
    )


def rp54() -> Static:
    """A sum of twenty exponentials is small."""
    from scipy.stats import expon

    return _problem("rp54", [expon()] * 20, lambda x: x.sum(axis=0) - 8.951)


def rp63() -> Static:
    """A paraboloid in 100 normals, whose most likely point fails."""
    return _problem("rp63", _normals(100), lambda x: 0.1 * (x[1:] ** 2).sum(axis=0) - 4.5 - x[0])


def rp111() -> Static:
    """A product of two normals is large, in any of four quadrants."""
    return _problem("rp111", _normals(2), lambda x: 12.5 - abs(x[0] * x[1]))


def stairs() -> Static:
    """A normal, rounded down, reaches 4: the scores are tied."""
    return _problem("stairs", _normals(1), lambda x: 3.5 - np.floor(x[0]))


def plateau() -> Static:
    """A normal reaches 4, and the score is flat below 2."""
    return _problem("plateau", _normals(1), lambda x: np.minimum(2, 4 - x[0]))


def never_fails() -> Static:
    """A limit state that is at least 1 everywhere."""
    return _problem("never_fails", _normals(1), lambda x: 1 + x[0] ** 2)


def _normals(count: int) -> list[Any]:
    from scipy.stats import norm

    return [norm()] * count


def _problem(name: str, inputs: list[Any], g: Callable[..., Any], **parameters: Any) -> Static:
    model = Static(inputs=inputs, score=lambda x: -g(x.T), threshold=0.0, vectorized=True)
    return catalogued(model, name, **parameters)

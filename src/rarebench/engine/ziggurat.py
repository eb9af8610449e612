"""A standard normal from a random word, by McFarland's (2016) ziggurat.

Rectangles of equal area are stacked under the density. The word's lowest bits pick one, and its
other bits a point in it. The few picks that are left over stand for what the stack does not cover:
a sliver beside each rectangle, the cap and the tail. Those are drawn by rejection, so the law is
exact.
"""

import math

import numpy as np
from numba.extending import register_jitable

from rarebench.engine.splitmix import GAMMA, mix

PICKS = 2048
AREA = math.sqrt(math.pi / 2) / PICKS  # of a rectangle under exp(−x²/2), for x > 0


def _density(x: float) -> float:
    return math.exp(-x * x / 2)


def _widths() -> list[float]:
    """From the bottom up, each rectangle is the widest that fits. Newton's method finds it."""
    widths, x, floor = list[float](), 4.2, 0.0
    while True:
        for _ in range(30):
            height = _density(x)
            change = (x * (height - floor) - AREA) / (height - floor - x * x * height)
            x -= change
            if abs(change) < 1e-10:
                break
        else:
            return widths
        widths.append(x)
        floor = _density(x)


def _aliases(masses: np.ndarray) -> tuple[list[float], list[int]]:
    """Walker's table: pick i keeps that chance of being i, and is otherwise its alias."""
    chances = (masses * (len(masses) / masses.sum())).tolist()
    aliases = list(range(len(masses)))
    small, large = [i for i in aliases if chances[i] < 1], [i for i in aliases if chances[i] >= 1]
    while small and large:
        poor, rich = small.pop(), large.pop()
        aliases[poor] = rich
        chances[rich] -= 1 - chances[poor]
        (small if chances[rich] < 1 else large).append(rich)
    return chances, aliases


# Piece 0 is the tail. Piece i lies between EDGES[i] and EDGES[i − 1], above the latter's height.
EDGES = np.array([*_widths(), 0.0])
HEIGHTS = np.exp(-(EDGES**2) / 2)
# For each pick, the factor of a uniform between −½ and ½. A negative one marks a leftover.
SCALES = np.r_[2 * EDGES[:-1], np.full(PICKS + 1 - len(EDGES), -1.0)]

_spans, (_nodes, _weights) = -np.diff(EDGES), np.polynomial.legendre.leggauss(8)
_points = EDGES[1:, None] + _spans[:, None] * (_nodes + 1) / 2
MASSES = np.r_[
    math.sqrt(math.pi / 2) * math.erfc(EDGES[0] / math.sqrt(2)),
    (np.exp(-(_points**2) / 2) - HEIGHTS[:-1, None]) @ _weights * _spans / 2,
]
CHANCES, ALIASES = map(np.array, _aliases(MASSES))
# A sliver is nearly a triangle. By a bound on the curvature, one this much larger covers it.
_bends = np.maximum(1, EDGES[:-1] ** 2 - 1) * HEIGHTS[1:]
COVERS = np.r_[0, 1 + _bends * _spans**2 / 8 / np.diff(HEIGHTS)]


@register_jitable
def _uniform(counter: np.uint64) -> float:
    return (np.int64(mix(counter) >> np.uint64(12)) + 0.5) * 2.0**-52


@register_jitable
def leftover(word: np.uint64) -> float:
    """A draw from what no rectangle covers. `word` is any random bits, which seed a stream."""
    word = mix(word)
    sign = -1.0 if np.int64(word) < 0 else 1.0
    pick = _uniform(word) * len(EDGES)
    i = int(pick) if pick - int(pick) < CHANCES[int(pick)] else ALIASES[int(pick)]
    while True:
        word += GAMMA
        u = _uniform(word)
        word += GAMMA
        v = _uniform(word)
        if i == 0:  # Marsaglia (1964)
            x = math.sqrt(EDGES[0] ** 2 - 2 * math.log(u))
            if v * x < EDGES[0]:
                return sign * x
        else:
            x = EDGES[i] + COVERS[i] * min(u, v) * (EDGES[i - 1] - EDGES[i])
            y = HEIGHTS[i - 1] + COVERS[i] * (1 - max(u, v)) * (HEIGHTS[i] - HEIGHTS[i - 1])
            if y < math.exp(-x * x / 2):
                return sign * x

"""The theory of the switching diffusion's Euler chain."""

import math

import numpy as np
from scipy.linalg import expm
from scipy.sparse import csr_array
from scipy.special import ndtr, roots_legendre

from rarebench.models.kinds import Diffusion
from rarebench.models.regimes import MEANS, RATES, SIGMAS
from rarebench.theory.euler import NODES, PANEL

FLOOR = -2.0  # over nine standard deviations below the lowest mean
HIGHEST = 12.0  # of the thresholds; its chance is 1e-150, and the grid grows with it


def log_probability(model: Diffusion) -> float:
    """Backward in time on Gauss–Legendre nodes. X moves under its mode, and then the mode moves."""
    assert model.horizon is not None
    top, dt = model.threshold, model.dt
    if top <= model.start[0]:
        return 0.0
    if top > HIGHEST:
        raise ValueError(f"the threshold {top} is too large to solve; the limit is {HIGHEST}")
    sds = math.sqrt(dt) * np.array(SIGMAS)[:, None]
    edges = np.linspace(FLOOR, top, 1 + math.ceil((top - FLOOR) / (PANEL * sds.min())))
    (x, w), halves = roots_legendre(NODES), np.diff(edges)[:, None] / 2
    nodes, weights = (edges[:-1, None] + halves * (x + 1)).ravel(), (halves * w).ravel()

    states = np.append(nodes, model.start)
    means = states + (np.array(MEANS)[:, None] - states) * dt  # by mode and state
    hit = ndtr((means - top) / sds)
    moves = [_moves(nodes, weights, *step) for step in zip(means, sds[:, 0], strict=True)]
    switches = expm((RATES - np.diag(np.sum(RATES, axis=1))) * dt)
    u = np.zeros_like(hit)
    for _ in range(round(model.horizon / dt)):
        u = hit + [move @ later for move, later in zip(moves, switches @ u[:, :-1], strict=True)]
    return math.log(u[0, -1])


def _moves(nodes: np.ndarray, weights: np.ndarray, means: np.ndarray, sd: float) -> csr_array:
    z = (nodes - means[:, None]) / sd
    return csr_array(np.exp(-(z**2) / 2) * (abs(z) < 14) * weights / (sd * math.sqrt(2 * math.pi)))

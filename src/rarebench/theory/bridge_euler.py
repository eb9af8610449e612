"""The bridge's Euler chain, X_{j+1} = ρ_j X_j + √dt Z with ρ_j = 1 − dt / (1 − j dt)."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.legendre import leggauss
from scipy.special import log_ndtr, logsumexp, ndtr

TAIL = 20.0  # integrals leave out about e^−TAIL of their mass
PANEL, NODES = 5.0, 10  # a Gauss–Legendre panel's width, in units of √dt, and its nodes
BAND = 4 * NODES  # the nodes that one step can reach


def log_final(barrier: float, dt: float) -> float:
    """log P(the last state is at or above the barrier)."""
    variance = 0.0
    for j in range(round(1 / dt)):
        variance = _rho(j, dt) ** 2 * variance + dt
    return log_ndtr(-barrier / math.sqrt(variance))


@lru_cache(maxsize=1024)
def log_crossing(barrier: float, dt: float) -> float:
    """log P(some state is at or above the barrier), for a barrier above 0."""
    # Once B √dt is small, log P is nearly a polynomial in √dt. So a very fine chain is interpolated
    # between coarser ones and continuous time, at a cost that does not grow with its steps.
    most_steps = max(2000, 20 * barrier * barrier)
    if round(1 / dt) <= 2 * most_steps:
        return _propagate(barrier, dt)
    dts = 2.0 ** np.arange(4) / math.ceil(most_steps)
    known = [-2 * barrier * barrier, *(log_crossing(barrier, coarse) for coarse in dts)]
    curve = Polynomial.fit(np.sqrt([0, *dts]), known, deg=len(dts))
    return min(0.0, float(curve(math.sqrt(dt))))


def _rho(j: int, dt: float) -> float:
    return 1 - dt / (1 - j * dt)


def _propagate(barrier: float, dt: float) -> float:
    """Sums the chances of a first crossing at each step.

    The density of the paths yet to cross is the chain's own normal density times
    clear(x) = P(no earlier crossing | X_j = x). Only that factor is propagated. It lies in [0, 1],
    so nothing underflows however high the barrier is.
    """
    # Below the grid `clear` is taken as 1. That counts twice the paths which cross, fall so far and
    # cross again: a share exp(−2 ((B + depth)² − B²)) of those which cross.
    depth = math.hypot(barrier, math.sqrt(TAIL / 2)) - barrier + 4 * math.sqrt(dt)
    panels = max(BAND // NODES, math.ceil(depth / (PANEL * math.sqrt(dt))))
    depth = panels * PANEL * math.sqrt(dt)
    below, weights = _gauss(panels, NODES)
    below, weights = barrier - depth * (1 - below), depth * weights
    above, above_weights = _gauss(1, 3 * NODES)

    clear, variance = np.ones_like(below), dt
    log_firsts = [log_ndtr(-barrier / math.sqrt(dt))]
    for j in range(1, round(1 / dt)):
        rho, previous = _rho(j, dt), variance
        variance = rho**2 * previous + dt
        reach = min(2 * PANEL * math.sqrt(dt), TAIL * variance / barrier)
        overshoot = reach * above

        # Given X_{j+1} = x, the state before it is normal.
        mean = rho * previous / variance * np.concatenate([below, barrier + overshoot])
        sd = math.sqrt(previous * dt / variance)
        first = np.clip(below.searchsorted(mean) - BAND // 2, 0, len(below) - BAND)
        near = first[:, None] + np.arange(BAND)
        kernel = np.exp(-0.5 * ((below[near] - mean[:, None]) / sd) ** 2)
        clear = np.vecdot(kernel, (weights * clear)[near]) / (sd * math.sqrt(2 * math.pi))
        clear += ndtr((barrier - depth - mean) / sd)
        clear, clear_above = clear[: len(below)], clear[len(below) :]

        density = np.exp(-overshoot * (2 * barrier + overshoot) / (2 * variance))
        mass = reach * above_weights @ (density * clear_above) / math.sqrt(2 * math.pi * variance)
        log_firsts.append(math.log(mass) - barrier * barrier / (2 * variance))
    return min(0.0, float(logsumexp(log_firsts)))


def _gauss(panels: int, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The composite Gauss–Legendre rule on [0, 1]."""
    x, weights = leggauss(nodes)
    points = np.arange(panels)[:, None] + (x + 1) / 2
    return points.ravel() / panels, np.tile(weights / 2, panels) / panels

"""The chance that dX = drift(X) dt + sigma dW reaches a level by a time, in continuous time.

The passage time τ has E[exp(−sτ)] = exp(−∫ r dx) from the start to the level, where r solves the
Riccati equation σ² (r′ + r²) / 2 + drift · r = s. The transform is inverted along a parabola
through its saddle point. There few terms cancel, so the relative accuracy holds far into the tail.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.integrate import DOP853

from rarebench.theory.euler_horizon import Horizon

Transform = Callable[[np.ndarray], np.ndarray]

TAIL = 30.0
MOST_STEPS = 20_000


def log_crossing(chain: Horizon, horizon: float) -> float:
    """For the diffusion that the chain approximates."""

    def log_integrand(s: np.ndarray) -> np.ndarray:
        return s * horizon - np.log(s) + _log_transform(chain, s)

    saddle, width = _saddle(log_integrand, 1 / horizon)
    # The first parabola is the steepest descent of Brownian motion. A drift can need a wider one.
    for bend in 0.25 ** np.arange(1, 6) / saddle:
        y = np.arange(0, math.sqrt(TAIL / (horizon * bend)) + 8 * width, width / 5)
        logs = log_integrand(saddle + 1j * y - bend * y**2)
        peak = logs[0].real
        # The integral may end as soon as its terms are negligible.
        small = np.flatnonzero(logs.real < peak - TAIL)
        if len(small) and logs[: small[0]].real.max() < peak + 1:
            terms = (np.exp(logs[: small[0]] - peak) * (1 + 2j * bend * y[: small[0]])).real
            return min(0.0, peak + math.log((terms.sum() - 0.5) * y[1] / math.pi))
    raise ValueError("the Laplace transform of the passage time could not be inverted")


def _saddle(log_f: Transform, least: float) -> tuple[float, float]:
    """The minimum on the real axis, and the width of the peak that the contour crosses there."""
    gap = math.log(2) / 4
    s = least * np.exp(gap * np.arange(-2, 14))
    while (i := int(np.argmin(values := log_f(s)))) == len(s) - 1:
        s = s * (s[-3] / s[0])
    before, at, after = values[i - 1 : i + 2]
    curvature = before - 2 * at + after
    saddle = s[i] * math.exp(gap * (before - after) / (2 * curvature))
    return saddle, saddle * gap / math.sqrt(curvature)


def _log_transform(chain: Horizon, s: np.ndarray) -> np.ndarray:
    variance = chain.sigma**2

    def slopes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        r = y[: len(s)]
        return np.concatenate([2 * (s - chain.drift(x, 0.0) * r) / variance - r * r, r])

    # The drift is taken as constant below the floor.
    drift = chain.drift(np.array(chain.floor), 0.0)
    r = 2 * s / (drift + np.sqrt(drift**2 + 2 * variance * s))
    tolerance = np.repeat([1e-300, 1e-10], len(s))  # r grows from tiny values
    for low, high in (chain.floor, chain.start), (chain.start, chain.threshold):
        solver = DOP853(slopes, low, np.concatenate([r, 0 * r]), high, rtol=1e-10, atol=tolerance)
        with np.errstate(all="ignore"):  # a trial step that overflows is tried again, shorter
            for _ in range(MOST_STEPS):
                if solver.status != "running":
                    break
                solver.step()
        if solver.status != "finished":
            raise ValueError(
                "the noise is too weak, or the horizon too short, to solve for this event"
            )
        r, integral = np.split(solver.y, 2)
    return -integral

"""Equations 13 and 16 of Chraibi, Dutfoy, Galtier and Garnier (2018), on a Gaussian walk Z.

Let u_t = E[h(Z_n) | Z_t], and let the potentials up to time s multiply to ψ_s(Z_s). The stage from
a selection at s to the next at t adds E[ψ_s] · E[u_t² / ψ_s] / P² − 1 to the relative variance.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rarebench.theory.climbing import total_variance

LogPsi = Callable[[np.ndarray, int], np.ndarray]

TAIL = 30.0
POINTS = 4000
FARTHEST = 1e4  # an integrand that is still large this many sigmas out has no integral


class Walk(NamedTuple):
    steps: int
    log_mean: float
    speed: float  # of the paths that make up the mean
    log_square: Callable[[np.ndarray, int, int], np.ndarray]  # log E[u_t² | Z_s = z], of (z, s, t)
    potentials: Mapping[str, LogPsi]

    def variance(self, log_psi: LogPsi, times: Sequence[int]) -> float:
        """Equation 13, with a selection at each of the times."""

        def stage(now: int, then: int) -> float:
            return self._log_expectation(lambda z: log_psi(z, now), now) + self._log_expectation(
                lambda z: self.log_square(z, now, then) - log_psi(z, now), now
            )

        return self._total(stage, times)

    def optimal_variance(self) -> float:
        """Equation 16."""

        def stage(now: int, then: int) -> float:
            return 2 * self._log_expectation(lambda z: self.log_square(z, now, then) / 2, now)

        return self._total(stage, range(1, self.steps))

    def _total(self, stage: Callable[[int, int], float], times: Sequence[int]) -> float:
        ends = [*times, self.steps]
        first = self.log_square(np.zeros(1), 0, ends[0])  # the start is fixed, so ψ_0 cancels
        moments = np.append(first, [stage(now, then) for now, then in pairwise(ends)])
        return total_variance(moments - 2 * self.log_mean)

    def _log_expectation(self, log_f: Callable[[np.ndarray], np.ndarray], time: int) -> float:
        """log E[f(Z_time)]. The range widens only as needed, since a user's ψ may fail far out."""
        sd = math.sqrt(time)

        def log_integrand(y: np.ndarray) -> np.ndarray:
            return log_f(sd * y) - y * y / 2

        low, high = min(self.speed * sd, 0) - 8, max(self.speed * sd, 0) + 8
        while high - low < FARTHEST + 4 * abs(self.speed * sd):
            y = np.linspace(low, high, 201)
            logs = log_integrand(y)
            first, last = np.flatnonzero(logs >= logs.max() - TAIL)[[0, -1]]
            if first > 0 and last < len(y) - 1:
                y, gap = np.linspace(y[first - 1], y[last + 1], POINTS, retstep=True)
                logs = log_integrand(y)
                area = gap * np.exp(logs - logs.max()).sum()
                return logs.max() + math.log(area / math.sqrt(2 * math.pi))
            more = (high - low) / 4
            low, high = low - more * (first == 0), high + more * (last == len(y) - 1)
        return math.inf

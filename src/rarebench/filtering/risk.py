"""The chance of the event from now on: the weighted cloud is steered to the end of its paths."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from rarebench.engine.run import Run
from rarebench.engine.weights import effective_size, log_sum, shares
from rarebench.filtering.cloud import ISLANDS, Cloud
from rarebench.filtering.steering import Aims, Steering

AHEAD = Aims(bulk=0.1, risk=0.45, margin=0.3, score=0.15)
PILOT_DEPTH = 1e-40
LOG_HOPELESS = -200 * math.log(10)


class Risk(NamedTuple):
    log_estimate: float
    log_low: float
    log_high: float
    status: str


SKIPPED = Risk(math.nan, math.nan, math.nan, "skipped")
OVER = Risk(-math.inf, -math.inf, -math.inf, "ok")


def risk_of(
    run: Run, cloud: Cloud, clock: int, n: int, steer: Callable[[Aims, float], Steering]
) -> Risk:
    """The cloud's weights add up to 1. A pilot finds how far into the tails it is worth going."""
    pilot = _hits(run, cloud, clock, max(n // 8, 10 * ISLANDS), steer(AHEAD, PILOT_DEPTH))
    rarest = PILOT_DEPTH if pilot.max() == -math.inf else math.exp(log_sum(pilot)) / 100
    by_island = _hits(run, cloud, clock, n, steer(AHEAD, max(rarest, 1e-250)))
    if (log_risk := log_sum(by_island)) == -math.inf:
        return Risk(log_risk, log_risk, math.nan, "extinct")

    # The risk is a ratio of two sums over the islands, whose variance the delta method gives.
    deviations = shares(by_island) - shares(cloud.log_masses())
    variance = max(np.square(deviations).sum() * ISLANDS / (ISLANDS - 1), (2 / n) ** 2)
    islands = effective_size(by_island)
    reach = special.stdtrit(max(islands - 1, 1), 0.975) * math.sqrt(variance)
    log_risk = min(log_risk, 0)
    status = "ok" if islands >= ISLANDS / 2 else "few_ancestors"
    return Risk(log_risk, log_risk - reach, min(log_risk + reach, 0), status)


def _hits(run: Run, cloud: Cloud, clock: int, n: int, steering: Steering) -> np.ndarray:
    """The log of the weight that meets the event, on each island."""
    log_parts, last = np.full(ISLANDS, -math.inf), steering.motion.last
    while True:
        log_parts = np.logaddexp(log_parts, cloud.where(cloud.particles.hit).log_masses())
        if not len(cloud := cloud.where(cloud.particles.running)):
            return log_parts
        # Once the hits outweigh all that goes on, there is nothing rare left to steer for.
        if log_sum(cloud.log_weights) < max(log_sum(log_parts) - 3, LOG_HOPELESS):
            cloud = steering.motion.advance(run, cloud, math.inf)
        else:
            cloud, clock = steering.leg(run, cloud, n, clock, last)

"""The estimate from a frozen proposal, which is unbiased however that was found."""

import math
from collections.abc import Iterator

import numpy as np

from rarebench.blackbox.calls import Calls
from rarebench.engine.run import Run
from rarebench.engine.weights import log_sum, shares
from rarebench.methods import intervals
from rarebench.methods.outcome import Interval, Outcome
from rarebench.methods.static.mixture import Mixture, strays
from rarebench.methods.static.records import failures

ENOUGH_HITS = 25  # effective ones
HEAVIEST = 0.15  # share of the estimate


def batches(n: int, dimension: int) -> Iterator[int]:
    """Sizes that add up to n, and keep the arrays small."""
    size = max(2**10, 2**18 // dimension)
    return (min(size, n - first) for first in range(0, n, size))


def weigh(
    proposal: Mixture, calls: Calls, n: int, samples: int, run: Run, arrived: bool = True
) -> Outcome:
    model, n = calls.model, int(min(n, calls.left))
    hits, logs = [np.empty((0, model.dimension))], [np.empty(0)]
    for size in batches(n, model.dimension):
        z = proposal.draw(size, run.rng)
        hits.append(z[calls(z) >= model.threshold])
        logs.append(proposal.log_weights(hits[-1]))
    z, log_weights = np.concatenate(hits), np.concatenate(logs)
    weights = shares(log_weights) if len(z) else None
    records = failures(model, z, weights, samples, run.rng) | calls.records()
    log_estimate = log_sum(log_weights) - math.log(max(n, 1))
    interval = intervals.EXTINCT if weights is None else _interval(log_estimate, weights, n)
    if calls.ran_out or n == calls.left == 0:
        interval = interval._replace(status="out_of_calls")
    elif not arrived and len(z):
        interval = interval._replace(status="few_hits")
    elif interval.status == "ok" and len(strays(proposal, z, log_estimate)):
        interval = interval._replace(status="missed_ways")
    return Outcome(log_estimate, interval, records)


def _interval(log_estimate: float, weights: np.ndarray, n: int) -> Interval:
    parts = intervals.Parts(weights, n)
    low, high, status = intervals.weighted(log_estimate, parts.variance, parts)
    if status == "few_ancestors" or parts.effective < ENOUGH_HITS or weights.max() > HEAVIEST:
        status = "few_hits"
    return Interval(low, min(high, max(log_estimate, 0)), status)

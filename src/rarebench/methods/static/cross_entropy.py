"""Rubinstein's cross-entropy method, with Gaussian mixtures."""

import math
from typing import Any

import numpy as np

from rarebench import checks
from rarebench.blackbox.calls import BlackBox, Calls
from rarebench.engine.run import Run
from rarebench.engine.weights import log_sum, shares
from rarebench.methods.outcome import Estimator, Piloted
from rarebench.methods.static.mixture import (
    SIZES,
    Mixture,
    effective,
    fit,
    shifted,
    strays,
    with_outposts,
)
from rarebench.methods.static.population import level_keeping
from rarebench.methods.static.records import SAMPLES
from rarebench.methods.static.sampling import weigh
from rarebench.models.static import Static

MOST_ROUNDS = 50
IDLE_ROUNDS = 12  # in which the level does not rise
MOST_REFINEMENTS = 5
GOOD, GOOD_AS_IT_IS = 0.2, 0.7  # effective failures per draw


def cross_entropy(
    model: Static,
    *,
    pilot: int | None = None,
    success: float = 0.2,
    samples: int = SAMPLES,
    max_calls: int | None = None,
    store: Any = None,
    trust_store: bool = False,
) -> Estimator:
    """Importance sampling for a static model, from a mixture fitted to rising levels."""
    pilot = None if pilot is None else checks.whole("pilot", pilot, least=10)
    success, samples = checks.fraction("success", success), checks.whole("samples", samples, 0)
    box = BlackBox(model, max_calls, store, trust_store)

    def tune(run: Run, n: int) -> Estimator:
        calls = Calls(box, run, 3 * n)
        size = pilot or pilot_size(n, calls)
        with calls.holding_back(0.15):
            proposal, arrived = approach(calls, size, success, run.rng)
        with calls.holding_back(0.3):
            proposal = refine(proposal, calls, size, run.rng) if arrived else proposal
        return lambda run, n: weigh(proposal, calls, n, samples, run, arrived)

    return Piloted(tune)


def pilot_size(n: int, calls: Calls) -> int:
    return int(min(max(n / 5, 500, 40 * calls.model.dimension), max(20, calls.left / 12)))


def approach(
    calls: Calls, size: int, success: float, rng: np.random.Generator
) -> tuple[Mixture, bool]:
    """Refits the proposal to its best draws, until those are failures."""
    count = min(size - 1, max(2, round(success * size)))
    proposal = shifted(np.zeros((1, calls.model.dimension)))
    highest, idle = -math.inf, 0
    for _ in range(MOST_ROUNDS):
        if calls.left < size:
            calls.ran_out = True
            break
        z = proposal.draw(size, rng)
        scores = calls(z)
        level = level_keeping(count, z, scores)
        elite, hits = level.holds(z, scores), scores >= calls.model.threshold
        if (above := scores > level.score).sum() >= count / 4:  # no need for the tied points
            elite = above
        if _efficiency(proposal, z[hits], size) >= GOOD_AS_IT_IS:
            return proposal, True
        if hits.any() and hits.sum() >= min(elite.sum(), count / 2):
            return fit(z[hits], proposal.log_weights(z[hits]), 2, rng), True
        if elite.any():
            proposal = fit(z[elite], proposal.log_weights(z[elite]), 2, rng)
        highest, idle = max(highest, level.score), 0 if level.score > highest else idle + 1
        if idle == IDLE_ROUNDS:
            break
    return proposal, False


def refine(proposal: Mixture, calls: Calls, size: int, rng: np.random.Generator) -> Mixture:
    """Refits the proposal to all the failures that it has drawn, until their weights are even."""
    z = np.empty((0, calls.model.dimension))
    tried: list[Mixture] = []
    while len(tried) < MOST_REFINEMENTS and calls.left >= size:
        drawn = proposal.draw(size, rng)
        hits = drawn[calls(drawn) >= calls.model.threshold]
        efficiency = _efficiency(proposal, hits, size)
        if efficiency >= GOOD_AS_IT_IS:
            break
        is_good = efficiency >= GOOD
        z, tried = rng.permutation(np.concatenate([z, hits])), [*tried, proposal]
        if len(z):
            # As if drawn from the mean of the proposals, so that no one's blind spot weighs much.
            log_weights = -np.logaddexp.reduce([-old.log_weights(z) for old in tried])
            proposal = fit(z, log_weights, 3 if is_good else len(SIZES), rng)
            log_estimate = log_sum(log_weights) - math.log(size)
            if len(lost := strays(proposal, z, log_estimate)):
                proposal, is_good = with_outposts(proposal, lost), False
        if is_good:
            break
    return proposal


def _efficiency(proposal: Mixture, hits: np.ndarray, draws: int) -> float:
    return effective(shares(proposal.log_weights(hits))) / draws if len(hits) else 0.0

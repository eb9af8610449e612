"""Crude Monte Carlo for a static model."""

from typing import Any

import numpy as np

from rarebench import checks
from rarebench.blackbox.calls import BlackBox, Calls
from rarebench.engine.normals import standard_normal
from rarebench.engine.run import Run
from rarebench.methods.outcome import Estimator, Outcome
from rarebench.methods.static.population import EVERYWHERE, Population
from rarebench.methods.static.records import SAMPLES, Tail, failures, measure
from rarebench.methods.static.sampling import batches
from rarebench.models.static import Static


def crude(
    model: Static,
    *,
    samples: int = SAMPLES,
    max_calls: int | None = None,
    store: Any = None,
    trust_store: bool = False,
) -> Estimator:
    """The fraction of n independent points that fail."""
    samples = checks.whole("samples", samples, least=0)
    box = BlackBox(model, max_calls, store, trust_store)

    def estimator(run: Run, n: int) -> Outcome:
        calls = Calls(box, run, n)
        n = int(min(n, calls.left))
        kept, scores = np.empty((0, model.dimension)), []
        for size in batches(n, model.dimension):
            z = standard_normal(run.rng, (size, model.dimension))
            scores.append(calls(z))
            kept = np.concatenate([kept, z[scores[-1] >= model.threshold]])[:samples]
        nothing = np.empty((n, 0))  # the points themselves are not needed again
        population = Population(
            nothing, np.concatenate(scores), np.zeros(n, int), n, EVERYWHERE, 0.0, 0.0
        )
        hits, tail = population.scores >= model.threshold, Tail()
        tail.finish(population, model.threshold)
        records = tail.records() | failures(model, kept, None, samples, run.rng) | calls.records()
        return Outcome(*measure(population, hits), records)

    return estimator

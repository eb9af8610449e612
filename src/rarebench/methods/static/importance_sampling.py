"""Importance sampling for a static model."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rarebench import checks
from rarebench.blackbox.calls import BlackBox, Calls
from rarebench.engine.run import Run
from rarebench.methods.outcome import Estimator, Interval, Outcome, Piloted
from rarebench.methods.static.climbing import Climb
from rarebench.methods.static.cross_entropy import GOOD_AS_IT_IS, pilot_size, refine
from rarebench.methods.static.mixture import fit, shifted
from rarebench.methods.static.population import EVERYWHERE
from rarebench.methods.static.records import SAMPLES
from rarebench.methods.static.sampling import weigh
from rarebench.methods.static.subset import Ascent
from rarebench.models.static import Static


def importance_sampling(
    model: Static,
    *,
    shift: Any = None,
    pilot: int | None = None,
    samples: int = SAMPLES,
    max_calls: int | None = None,
    store: Any = None,
    trust_store: bool = False,
) -> Estimator:
    """Draws around given points, or from a mixture fitted to the failures of a subset pilot."""
    given = None if shift is None else shifted(_checked_shift(shift, model.dimension))
    pilot = None if pilot is None else checks.whole("pilot", pilot, least=10)
    samples = checks.whole("samples", samples, least=0)
    box = BlackBox(model, max_calls, store, trust_store)

    def tune(run: Run, n: int) -> Estimator:
        calls = Calls(box, run, n if given else 3 * n)
        if given:
            return lambda run, n: weigh(given, calls, n, samples, run)
        size, ascent = pilot or pilot_size(n, calls), Ascent()
        with calls.holding_back(0.35):
            population = ascent.make(Climb(), calls, size, run.rng)
        hits = population.scores >= model.threshold
        log_pilot, check = ascent.result(population, hits, calls)
        z = population.z[hits]
        if population.level is not EVERYWHERE:
            z = _few_of_each_family(z, population.families[hits], run.rng)
        if not len(z) or log_pilot >= math.log(GOOD_AS_IT_IS):
            unshifted = shifted(np.zeros((1, model.dimension)))
            return lambda run, n: weigh(unshifted, calls, n if len(z) else 0, samples, run)
        with calls.holding_back(0.3):
            proposal = refine(fit(z, np.zeros(len(z)), 3, run.rng), calls, size, run.rng)
        calls.ran_out = False
        return lambda run, n: _compared(weigh(proposal, calls, n, samples, run), check)

    return Piloted(tune)


def _compared(outcome: Outcome, pilot: Interval) -> Outcome:
    """A region that the mixture has lost leaves no sign in the weights."""
    margin = (pilot.log_high - pilot.log_low) / 4
    if outcome.is_sound and outcome.interval.log_high < pilot.log_low - margin:
        return replace(outcome, interval=outcome.interval._replace(status="missed_ways"))
    return outcome


def _few_of_each_family(
    z: np.ndarray, families: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Kin are alike, and a fit would take that for structure. They come out side by side."""
    order = np.lexsort((rng.random(len(z)), families))
    rank = np.arange(len(z)) - np.searchsorted(families[order], families[order])
    return z[order[rank < 4]]


def _checked_shift(shift: Any, dimension: int) -> np.ndarray:
    try:
        points = np.atleast_2d(np.array(shift, dtype=float))
    except (TypeError, ValueError):
        raise TypeError(f"shift must be a point or a list of points, not {shift!r}") from None
    if points.shape[1:] != (dimension,) or not points.size or not np.isfinite(points).all():
        raise ValueError(
            f"shift must be {dimension} finite numbers, in standard normal space, or a list of "
            f"such points; it is {shift!r}"
        )
    return points

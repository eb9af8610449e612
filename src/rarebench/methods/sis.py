"""Sequential importance sampling: tilted paths, resampled when their weights grow uneven.

Resampling by the likelihood ratio alone would undo the tilt. So it goes by the ratio times ψ, a
rough chance of finishing, which is divided out afterwards.
"""

import math
from collections.abc import Iterator

import numpy as np

from rarebench import checks
from rarebench.engine.bulk import BLOCK, each
from rarebench.engine.features import Features
from rarebench.engine.learned_tilt import MOST_FEATURES, LearnedTilt, features_of
from rarebench.engine.particles import Particles
from rarebench.engine.resampling import SCHEMES
from rarebench.engine.run import Run
from rarebench.engine.tilting import Tilted, log_ratio
from rarebench.engine.weights import shares
from rarebench.methods.interacting import LogPsi, interact
from rarebench.methods.outcome import Estimator, Outcome
from rarebench.methods.potentials import checked_log_potential
from rarebench.methods.regression import fit_log_mean
from rarebench.methods.tilt_pilot import Pilot
from rarebench.methods.tilts import over_ways, tilted_process
from rarebench.models.kinds import Function, Model

CHECKS = 32  # of the effective sample size, over the horizon
PILOT, SNAPSHOTS = 1000, 10  # the paths from which ψ is learned, and the states taken from each
FEWEST_HITS = 20
WIDENING = 5  # of the features' range, since they must offset a log ratio that has a wide one
LEAST_FORECAST = -3  # in logs, against the mean: no path is given up on a regression's word


def sis(
    model: Model,
    *,
    control: Function | None = None,
    tilt: Function | None = None,
    log_potential: Function | None = None,
    effective: float = 0.5,
    resampling: str = "systematic",
) -> Estimator:
    """Importance sampling that resamples when few weights count."""
    checks.fraction("effective", effective)
    checks.one_of("resampling", resampling, SCHEMES)
    process = tilted_process(model, control, tilt)
    if log_potential is not None:
        users = checked_log_potential(process, log_potential)
    elif isinstance(process, LearnedTilt):
        features = process.features
    else:
        features = features_of(process, [], [], MOST_FEATURES)

    def potential(run: Run, tilted: Tilted) -> LogPsi:
        if log_potential is not None:
            return lambda particles, _: users(particles)
        return _learned_potential(run, features, tilted)

    def estimate(run: Run, pilot: Pilot, n: int) -> Outcome:
        tilted = pilot.process.counting(pilot.region)
        return interact(
            run,
            tilted,
            n,
            _schedule(process.steps),
            potential(run, tilted),
            resampling,
            log_ratio=log_ratio,
            least_effective=effective * n,
        )

    return over_ways(process, estimate)


def _schedule(steps: int | None) -> Iterator[int]:
    """Evenly over a horizon, and without one ever less often."""
    clock = 0
    while clock < (steps or math.inf):
        yield clock
        clock += math.ceil((steps or 4 * clock + 1) / CHECKS)


def _learned_potential(run: Run, features: Features, process: Tilted) -> LogPsi:
    """Makes the ratio times ψ a forecast of what the path will count for in the end.

    The forecast is a regression on the features and the log ratio so far, over a pilot's paths.
    Where they cannot tell what is still to come it is flat, and so calls for no selection.
    """
    starts, keys = process.start(PILOT, run.rng), run.new_keys(PILOT)
    run.advance(process, ends := starts.copy(), exact_peaks=True, keys=keys)
    log_values, hit = np.full(PILOT, -math.inf), np.flatnonzero(ends.hit)
    log_values[hit] = log_ratio(ends[hit]) + process.log_payoff_of(ends[hit])
    steps = int(ends.clock.sum())
    if steps < PILOT or np.isfinite(log_values).sum() < FEWEST_HITS:
        return lambda particles, _: -log_ratio(particles)

    limits, stride = (math.inf, -math.inf, math.inf), math.ceil(steps / (SNAPSHOTS * PILOT))
    seen = process.record(starts, keys, limits, steps, 1, stride)
    run.cost += steps
    knots = features.knots(seen.starts, run.rng)
    centre = np.median(log_ratio(seen.starts))

    x = np.c_[WIDENING * features(seen.starts, knots), log_ratio(seen.starts) - centre]
    values = PILOT * shares(log_values)[seen.path]
    coefficients = fit_log_mean(x, values, ridge=SNAPSHOTS * (1 + values.var()))
    high = (x @ coefficients).max() + 1

    def log_psi(particles: Particles) -> np.ndarray:
        forecast = np.einsum("ij,j", features(particles, knots), WIDENING * coefficients[:-1])
        forecast += coefficients[-1] * (log_ratio(particles) - centre)
        return np.clip(forecast, LEAST_FORECAST, high) - log_ratio(particles)

    return lambda particles, _: each(log_psi, particles, most=4 * BLOCK)

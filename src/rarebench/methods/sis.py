"""Sequential importance sampling: tilted paths, resampled when their weights grow uneven.

Resampling by the likelihood ratio alone would undo the tilt. So it goes by the ratio times ψ, a
rough chance of finishing, which is divided out afterwards.
"""

import math
from collections.abc import Iterator

import numpy as np

from rarebench import checks
from rarebench.engine.features import Features
from rarebench.engine.learned_tilt import MOST_FEATURES, LearnedTilt, features_of
from rarebench.engine.particles import Particles
from rarebench.engine.resampling import SCHEMES
from rarebench.engine.run import Run
from rarebench.engine.tilting import log_ratio
from rarebench.methods.interacting import LogPsi, interact
from rarebench.methods.outcome import Estimator, Outcome
from rarebench.methods.potentials import checked_log_potential
from rarebench.methods.tilt_pilot import CLIMBERS, Elite, draw_elite
from rarebench.methods.tilts import judged, tilt_chooser
from rarebench.models.kinds import Function, Model

CHECKS = 32  # of the effective sample size, over the horizon
FEWEST_PATHS = 50  # from which to learn ψ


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
    family, choose = tilt_chooser(model, control, tilt)
    users = None if log_potential is None else checked_log_potential(family, log_potential)
    if isinstance(family, LearnedTilt):
        features = family.features
    else:
        features = features_of(family, [], [], MOST_FEATURES)
    _ = family.log_payoff_of  # compiled here, outside the timed run

    def estimator(run: Run, n: int) -> Outcome:
        pilot = choose(run)
        log_psi: LogPsi | None = (lambda particles, _: users(particles)) if users else None
        if log_psi is None:
            elite = pilot.elite or draw_elite(run, pilot.process, 2 * CLIMBERS, [])
            log_psi = _learned_potential(run, features, elite)
        outcome = interact(
            run,
            pilot.process,
            n,
            _schedule(family.steps) if log_psi else (),
            log_psi or (lambda particles, log_weights: -log_weights),
            resampling,
            log_ratio=log_ratio,
            least_effective=effective * n,
        )
        return judged(outcome, run, pilot, n)

    return estimator


def _schedule(steps: int | None) -> Iterator[int]:
    """Evenly over a horizon, and without one ever less often."""
    clock = 0
    while clock < (steps or math.inf):
        yield clock
        clock += math.ceil((steps or 4 * clock + 1) / CHECKS)


def _learned_potential(run: Run, features: Features, elite: Elite) -> LogPsi | None:
    """Makes the ratio times ψ a forecast of the path's final weight.

    The forecast is a regression on the features and the log ratio so far. Where the features
    cannot tell what is still to come, it is flat, and so calls for no selection.
    """
    starts = elite.stretches.starts
    if elite.level < math.inf or min(len(elite.ends), len(starts)) < FEWEST_PATHS:
        return None
    some = run.rng.permutation(len(starts))[:10_000]
    starts, final = starts[some], elite.log_weights[elite.stretches.path[some]]
    knots = features.knots(starts, run.rng)
    final = np.maximum(final - final.max(), -30)

    def inputs(particles: Particles) -> np.ndarray:
        return np.c_[features(particles, knots), log_ratio(particles)]

    x = inputs(starts)
    coefficients = np.linalg.solve(x.T @ x + 1e-3 * np.eye(len(x.T)), x.T @ final)
    low, high = np.quantile(x @ coefficients, [0.01, 1])
    return lambda particles, _: (
        np.clip(inputs(particles) @ coefficients, low, high + 2) - log_ratio(particles)
    )

"""Fits a learned tilt to weighted paths, by maximum likelihood."""

import numpy as np

from rarebench.engine.learned_tilt import STAIR, LearnedTilt
from rarebench.engine.tilting import DRAWS, Stretches
from rarebench.methods.regression import Uniforms, fit_density, shrunk_least_squares


def fit_tilt(
    process: LearnedTilt, stretches: Stretches, weights: np.ndarray, rng: np.random.Generator
) -> tuple[float, np.ndarray]:
    """The largest shift, and the kernel's knots and weights. There is a weight for each stretch."""
    knots = process.features.knots(stretches.starts, rng)
    densities = [
        fit_density(_uniforms(process, k, stretches, weights, knots)).ravel()
        for k in range(len(process.uses))
    ]
    largest, shifts = 0.0, np.zeros(process.features.basic)
    if process.normals:
        largest, shifts = _shifts(process, stretches, weights, knots)
    return largest, np.concatenate([knots, *densities, shifts])


def _shifts(
    process: LearnedTilt, stretches: Stretches, weights: np.ndarray, knots: np.ndarray
) -> tuple[float, np.ndarray]:
    """The push uphill is fitted first. It treats all ways to the event alike, seen or not, and the
    normals' own shifts take only what it leaves unexplained."""
    features = process.features(stretches.starts, knots)
    basic, each = features[:, : process.features.basic], features[:, : process.width_each]
    direction, needed = np.split(process.normal_columns(stretches.starts), 2, axis=1)
    counts = weights * stretches.steps
    sums = weights[:, None] * stretches.starts.tallies[:, DRAWS : DRAWS + process.normals]

    along = shrunk_least_squares(
        basic, counts * (direction**2).sum(axis=1), (direction * sums).sum(axis=1, keepdims=True)
    )
    shifts = basic @ along * direction
    rest, own = (sums - counts[:, None] * shifts) * needed, np.zeros((each.shape[1], len(sums.T)))
    for need in {id(need): need for need in process.needed}.values():
        alike = [j for j, other in enumerate(process.needed) if other is need]
        own[:, alike] = shrunk_least_squares(each, counts * needed[:, alike[0]], rest[:, alike])
    return float(abs(shifts + each @ own).max()), np.r_[along.ravel(), own.T.ravel()]


def _uniforms(
    process: LearnedTilt, k: int, stretches: Stretches, weights: np.ndarray, knots: np.ndarray
) -> Uniforms:
    """Merges the draws that were made in the same situation: a queue has few."""
    use, starts = process.uses[k], stretches.starts
    columns = process.uniform_columns[k](starts)
    situations = np.c_[columns, np.nan_to_num(process.features.variables(starts))]
    digests = situations @ np.sqrt(np.arange(len(situations.T)) + np.pi)
    _, firsts, rows = np.unique(digests, return_index=True, return_inverse=True)

    u, cuts = starts.tallies[:, DRAWS + process.normals + use.index], columns[:, :-1]
    jumps = np.eye(len(use.cuts) + bool(use.grid), len(cuts.T))
    if use.grid:
        jumps[-1, len(use.cuts) :] = STAIR
    statistics = [*(jumps @ (u < cuts.T)), *([np.log(u)] if use.smooth else [])]
    return Uniforms(
        features=process.features(starts[firsts], knots)[:, : process.width_each].copy(),
        cuts=cuts[firsts],
        jumps=jumps,
        smooth=columns[firsts, -1] if use.smooth else None,
        weights=np.bincount(rows, weights),
        sums=np.array([np.bincount(rows, weights * values) for values in statistics]),
    )

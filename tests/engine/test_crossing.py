"""A curved score is searched for a crossing only where a bound allows one, to the same effect."""

import math

import numpy as np
import pytest
from support import diffusion, in_lanes

from rarebench.engine import crossing
from rarebench.engine.compiled import Compiled
from rarebench.engine.compiler.bounds import radius
from rarebench.engine.compiler.staging import Staged
from rarebench.engine.run import Run
from rarebench.engine.threads import Team

SCORES = [
    lambda x, t: abs(x[0]) - t,
    lambda x, t: -math.hypot(x[0] - 1, x[1]) + 1.3,
    lambda x, t: math.sqrt(x[0] ** 2 + 3 * x[1] ** 2) / 2,
    lambda x, t: min(x[0] * x[1] + 0.3, 1) - max(-x[1], 0) / (2 + math.sin(5 * x[0])),
    lambda x, t: x[0] + 0.3 if x[1] > 0.2 and t < 0.8 else math.tanh(-2 * x[0]),
    lambda x, t: math.log(math.exp(3 * x[0]) + math.exp(-2 * x[1])) / 3,
    lambda x, t: x[1] if np.sqrt(x[0] + 0.2) < 5 else 0.5 - abs(x[1]),  # NaN takes the other branch
]


@pytest.mark.parametrize("score", SCORES)
def test_no_point_of_a_box_is_beyond_the_radius(score):
    rng, staged = np.random.default_rng(1), Staged("score", score, ((0.0, 0.0), 0.0))
    centres, radii = rng.normal(0, 0.6, (3, 20_000)), 10 ** rng.uniform(-3, 0, (3, 20_000))
    others = centres + radii * rng.uniform(-2, 2, radii.shape).clip(-1, 1)

    def change_and_bound(*a):
        here, there = staged(a[:2], a[2]), staged(a[3:5], a[5])
        return abs(there - here), radius(here, dict(zip(map(id, a[:3]), a[6:], strict=True)))

    change, bound = in_lanes(change_and_bound, *centres, *others, *radii).T
    assert not (change > bound + 1e-12).any()
    assert np.mean(bound < 10 * change) > 0.4  # nor is it idly large


@pytest.mark.parametrize("exact_peaks", [False, True])
@pytest.mark.parametrize("score", SCORES)
def test_the_same_paths_cross_without_the_bound(score, exact_peaks, monkeypatch):
    model = diffusion(
        drift=lambda x, t: (-x[0], x[0] - x[1]),
        diffusion=lambda x, t: ((1.0, 0.5), (0.3 * x[0], -1.0)),
        start=(0.1, 0.1),
        dt=0.02,
        horizon=1.0,
        score=score,
        threshold=1.2,
        monitor="continuous",
    )

    def paths():
        process, run = Compiled(model), Run(1, 0, Team(1))
        particles = process.start(20_000, run.rng)
        run.advance(process, particles, 0.6, exact_peaks=exact_peaks)
        return particles, process.kernel

    bounded, kernel = paths()
    monkeypatch.setattr(crossing, "radius", lambda *_: None)
    plain, other_kernel = paths()
    assert kernel is not other_kernel
    assert 0.01 < np.mean(plain.peak >= 0.6) < 0.99
    for particles in () if exact_peaks else (bounded, plain):
        particles.peak[particles.peak < 0.6] = 0
    np.testing.assert_array_equal(bounded.table, plain.table)

"""importance="learned"."""

import math

import numpy as np
import pytest
from frozen import frozen_runs, variance
from support import assert_unbiased, chain, diffusion

import rarebench as rb
from rarebench.engine.learned_score import LearnedScore
from rarebench.methods.learning.network import Network, new_network
from rarebench.methods.suitability import Unsuitable

LEARNED = {"importance": "learned"}


def linear(matrix, sigmas, steps, deviations, score=lambda x, t: x[0]):
    """x ← matrix x + noise ends with x[0] so many deviations out. Returns it, and that tail."""
    covariance, d = np.zeros(np.shape(matrix)), len(sigmas)
    for _ in range(steps):
        covariance = matrix @ covariance @ np.transpose(matrix) + np.diag(np.square(sigmas))
    model = chain(
        step=lambda x, t, z, u: tuple(
            sum(a * b for a, b in zip(row, x, strict=True) if a) + sigma * noise
            for row, sigma, noise in zip(matrix, sigmas, z, strict=True)
        ),
        normals=d,
        start=(0.0,) * d,
        horizon=steps,
        monitor="final",
        score=score,
        threshold=deviations * math.sqrt(covariance[0, 0]),
    )
    return model, math.erfc(deviations / math.sqrt(2)) / 2


def test_the_misleading_tandem_queue():
    model = rb.models.tandem_queue(20, arrival=1, service1=2, service2=4)
    runs, exact = (
        frozen_runs(model, "splitting", 500, 2, 40, **LEARNED),
        rb.theory.probability(model),
    )
    assert_unbiased(runs, exact, 0.05)
    assert variance(runs, exact, 500) < 100  # the model's own score has over 20,000


def test_an_oscillator_that_fails_on_either_side():
    spring = [[0.95, 0.2], [-0.2, 0.95]]
    model, tail = linear(spring, [0.0, 1.0], 40, 4.5, score=lambda x, t: abs(x[0]))
    assert_unbiased(frozen_runs(model, "splitting", 2000, 1, 100, **LEARNED), 2 * tail, 0.06)


def test_a_cascade_of_many_coordinates():
    cascade = (0.7 * np.eye(5) + 0.3 * np.eye(5, k=1)).tolist()
    model, tail = linear(cascade, [0.1] * 4 + [1.0], 30, 4.5)
    assert_unbiased(frozen_runs(model, "splitting", 2000, 1, 40, **LEARNED), tail, 0.06)


def test_a_score_that_only_says_whether_the_event_has_come():
    model = chain(score=lambda x, t: 1.0 if x[0] >= 13 else 0.0, threshold=1.0, monitor="final")
    exact = math.erfc(13 / math.sqrt(20)) / 2
    assert_unbiased(frozen_runs(model, "splitting", 1000, 1, 60, **LEARNED), exact, 0.06)


@pytest.mark.parametrize(
    "method", ["i2s", "ips", "ams", "branching", "restart", "weighted_ensemble"]
)
def test_every_method_with_an_importance_can_learn_it(method):
    model = rb.models.tandem_queue(6, arrival=1, service1=2, service2=4)
    runs = frozen_runs(model, method, 600, 1, 20, **LEARNED)
    assert_unbiased(runs, rb.theory.probability(model), 0.06)


def test_the_kernel_computes_the_network_that_was_fitted():
    model = rb.SwitchingDiffusion(
        drift=lambda x, t, mode: (mode, -x[0]),
        diffusion=lambda x, t, mode: (1.0, 2.0),
        rates=lambda x, t, mode: (1.0, 1.0, 1.0),
        start=(0.0, 5.0),
        dt=0.1,
        horizon=9.0,
        score=lambda x, t, mode: x[0] * x[1],
        threshold=1e9,
    )
    process, rng = LearnedScore(model), np.random.default_rng(1)
    particles = process.placed(np.c_[rng.normal(3, 2, (200, 2)), rng.integers(3, size=200)])
    particles.clock[:] = rng.integers(90, size=200)
    inputs = process.inputs_of(particles)
    blank = new_network(inputs[:20], rng)  # so that some points lie outside its box
    network = Network(blank.low, blank.high, rng.normal(size=blank.lines.shape))
    heights = process.tuned(network.parameters()).height_of(particles)
    np.testing.assert_allclose(
        heights, network(inputs), atol=1e-4
    )  # the fit is in single precision


@pytest.mark.parametrize("threshold", [-1.0, 0.1])
def test_an_event_that_is_not_rare(threshold):
    runs = rb.estimate(diffusion(threshold=threshold), "splitting", n=2000, seed=1, **LEARNED)
    exact = min(1, math.erfc(threshold / math.sqrt(2)))
    assert runs["estimate"].item() == pytest.approx(exact, abs=0.03)


def test_threads_change_nothing_and_trajectories_replay_the_run():
    model, options = rb.models.ornstein_uhlenbeck(2.5, dt=0.1), {"n": 300, "seed": 2, "pilot": 200}
    one, two = (
        rb.estimate(model, "splitting", replicates=2, threads=threads, **options | LEARNED)
        for threads in (1, 2)
    )
    assert one["estimate"].equals(two["estimate"])
    paths = rb.trajectories(model, paths=10, **options | LEARNED)
    assert paths["estimate"].item() == pytest.approx(one["estimate"][0].item())
    assert (paths["score"].max("time") >= 2.5).all()


SIMULATOR = rb.Simulator(
    start=lambda rng: 0, step=lambda x, rng: x + rng.normal(), score=float, threshold=3, horizon=5
)


@pytest.mark.parametrize(
    ("model", "method", "reason"),
    [
        (SIMULATOR, "splitting", "simulator's state has none"),
        (rb.models.mm1_queue(5, monitor="steady"), "restart", "never end"),
        (chain(payoff=lambda x, t: x[0]), "ips", "payoff"),
        (chain(start=(0.0,) * 50), "ams", "this model has 50"),
    ],
)
def test_models_that_it_does_not_suit(model, method, reason):
    with pytest.raises(Unsuitable, match=reason):
        rb.estimate(model, method, **LEARNED)


def test_levels_cannot_be_given():
    with pytest.raises(ValueError, match='use levels="adaptive"'):
        rb.estimate(chain(), "splitting", levels=np.array([1.0, 8.0]), **LEARNED)

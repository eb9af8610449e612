"""The draws are read where models get them: from the state of a chain that stores its noise."""

import math

import numpy as np
import pytest
from scipy import stats
from support import chain, in_lanes

from rarebench.engine.compiled import Compiled
from rarebench.engine.compiler.expression import to_bits
from rarebench.engine.run import Run
from rarebench.engine.streams import GAMMA, Stream, mix
from rarebench.engine.threads import Team

STEPS = 4


def noise(n, seed=1, replicate=0, key=None):
    """(n, STEPS) normals and as many uniforms, a row per path."""
    recorder = chain(
        step=lambda x, t, z, u: (*x[2:], z[0], u[0]),
        uniforms=1,
        start=(0,) * 2 * STEPS,
        horizon=STEPS,
        score=lambda x, t: 0,
    )
    process, run = Compiled(recorder), Run(seed, replicate, Team(1))
    particles = process.start(n, run.rng)
    keys = None if key is None else key + GAMMA * np.arange(n, dtype=np.uint64)
    run.advance(process, particles, keys=keys)
    return particles.state[:, ::2], particles.state[:, 1::2]


@pytest.fixture(scope="module")
def draws():
    return noise(2_000_000)


def assert_uncorrelated(a, b):
    for f in (lambda v: v, lambda v: (v - v.mean()) ** 2):
        assert abs(np.corrcoef(f(a.ravel()), f(b.ravel()))[0, 1]) < 4.5 / math.sqrt(a.size)


def test_the_hash_is_splitmix64():
    with np.errstate(over="ignore"):
        assert mix(np.uint64(1234567) + GAMMA) == 6457827717110365317


@pytest.mark.parametrize("order", range(1, 7))
def test_moments(draws, order):
    for sample, law in zip(draws, (stats.norm, stats.uniform), strict=True):
        error = math.sqrt((law.moment(2 * order) - law.moment(order) ** 2) / sample.size)
        assert abs(np.mean(sample**order) - law.moment(order)) < 4 * error


def test_each_draw_of_a_path_has_the_right_law(draws):
    z, u = draws
    for step in range(STEPS):
        for uniform in (stats.norm.cdf(z[:, step]), u[:, step]):
            assert stats.chisquare(np.bincount((uniform * 1000).astype(int))).pvalue > 1e-4


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("sigmas", [4, 5])
def test_far_tails(sign, sigmas):
    n, steps = 20_000, 10_000
    counter = chain(
        step=lambda x, t, z, u: (x[0] + (sign * z[0] > sigmas),), horizon=steps, threshold=1e9
    )
    process, run = Compiled(counter), Run(2, 0, Team(1))
    particles = process.start(n, run.rng)
    run.advance(process, particles)
    expected = n * steps * stats.norm.sf(sigmas)
    assert abs(particles.state.sum() - expected) < 4 * math.sqrt(expected)


def test_the_farthest_tail_follows_box_and_muller():
    """No sample gets there, so the bits are chosen: the smallest uniforms that there are."""

    class Rigged(Stream):
        def __init__(self, *words):
            self.bits = iter(map(to_bits, words)).__next__

    cells = np.array([0, 1, 2**10, 2**30, 2**51, 2**52 - 1], np.uint64)
    angles = np.random.default_rng(3).integers(2**64, size=len(cells), dtype=np.uint64)
    words = (cells << np.uint64(12)).view(float), angles.view(float)
    pairs = in_lanes(lambda a, b: Rigged(a, b).normal_pair(), *words)
    u = in_lanes(lambda a, b: Rigged(a).uniform(), *words)
    assert u[0] == 2**-53 and u[-1] == 1 - 2**-53
    np.testing.assert_allclose(np.hypot(*pairs.T), np.sqrt(-2 * np.log(u)), rtol=1e-10)
    assert np.hypot(*pairs[0]) > 8.5


def test_draws_within_a_path_are_uncorrelated(draws):
    columns = np.hstack(draws)[:500_000].T
    for i, j in zip(*np.triu_indices(len(columns), 1), strict=True):
        assert_uncorrelated(columns[i], columns[j])


@pytest.mark.parametrize("lag", [1, 2, 16, 64, 8192])
def test_neighbouring_particles_are_uncorrelated(draws, lag):
    for sample in draws:
        assert_uncorrelated(sample[:-lag], sample[lag:])
        assert_uncorrelated(sample[:-lag, 1:], sample[lag:, :-1])  # nor is one a shifted copy


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"seed": 1}, {"seed": 2}),
        ({"replicate": 0}, {"replicate": 1}),
        ({"seed": 1, "replicate": 2}, {"seed": 2, "replicate": 1}),
        ({"key": np.uint64(0)}, {"key": np.uint64(1)}),
    ],
)
def test_neighbouring_seeds_replicates_and_keys_are_uncorrelated(one, other):
    for a, b in zip(noise(300_000, **one), noise(300_000, **other), strict=True):
        assert_uncorrelated(a, b)

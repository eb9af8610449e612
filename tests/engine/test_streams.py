"""The draws are read where models get them: from the state of a chain that stores its noise."""

import itertools
import math

import numba
import numpy as np
import pytest
from scipy import stats
from support import chain, in_lanes

from rarebench.engine import ziggurat
from rarebench.engine.compiled import Compiled
from rarebench.engine.compiler.expression import cast, to_bits
from rarebench.engine.run import Run
from rarebench.engine.splitmix import GAMMA, mix
from rarebench.engine.streams import above_minus_log, minus_two_log, uniform_of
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


def xoroshiro(a, b):
    def rotated(word, places):
        return (word << places | word >> 64 - places) % 2**64

    while True:
        yield (rotated((a + b) % 2**64, 17) + a) % 2**64
        a, b = rotated(a, 49) ^ (a ^ b) ^ ((a ^ b) << 21) % 2**64, rotated(a ^ b, 28)


@pytest.mark.parametrize("n", [5, 200])
def test_a_path_draws_the_words_of_xoroshiro128_plus_plus(n):
    published = [393217, 669327710093319, 1732421326133921491, 11394790081659126983]
    assert list(itertools.islice(xoroshiro(1, 2), 4)) == published
    first = mix(np.uint64(7) + GAMMA * np.arange(n, dtype=np.uint64))
    _, uniforms = noise(n, key=np.uint64(7))
    for a, b, found in zip(first.tolist(), mix(first + GAMMA).tolist(), uniforms, strict=True):
        words = itertools.islice(xoroshiro(a, b), 1, 2 * STEPS, 2)  # the others make the normals
        assert found.tolist() == [((word >> 12) + 0.5) / 2**52 for word in words]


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


def test_uniforms_reach_the_ends_and_their_logs_follow():
    cells = np.array([0, 1, 2**10, 2**30, 2**51, 2**52 - 1], np.uint64)
    words = np.r_[cells << np.uint64(12), np.random.default_rng(3).bit_generator.random_raw(999)]
    u = in_lanes(lambda word: uniform_of(to_bits(word)), words.view(float))
    assert u[0] == 2**-53 and u[5] == 1 - 2**-53
    np.testing.assert_allclose(in_lanes(minus_two_log, u), -2 * np.log(u), rtol=1e-14)
    slack = in_lanes(lambda u: above_minus_log(u, cast(1)), u) + np.log(u)
    assert slack.min() > 0 and slack.max() < 0.06


def test_the_ziggurat_adds_up_to_the_normal_law():
    """Its rectangles and its leftovers, with the chances that the tables give them."""
    edges, count = ziggurat.EDGES, len(ziggurat.EDGES)
    shares = np.minimum(ziggurat.CHANCES, 1)
    shares = (shares + np.bincount(ziggurat.ALIASES, 1 - shares, count)) / count
    widths = ziggurat.SCALES[ziggurat.SCALES > 0] / 2
    beyond = np.maximum(1 - edges[:, None] / widths, 0).sum(axis=1)
    beyond += (ziggurat.PICKS - len(widths)) * np.cumsum(shares)
    np.testing.assert_allclose(beyond / ziggurat.PICKS, 2 * stats.norm.sf(edges), rtol=1e-11)


def test_each_sliver_lies_under_its_triangle():
    edges, heights, along = ziggurat.EDGES, ziggurat.HEIGHTS, np.linspace(0, 1, 50)[:, None]
    curve = np.exp(-((edges[1:] - along * np.diff(edges)) ** 2) / 2)
    assert ((curve - heights[:-1]) / np.diff(heights) <= ziggurat.COVERS[1:] - along).all()


def test_the_leftovers_have_the_law_of_what_no_rectangle_covers():
    """They are one normal in 700, so a sample of them alone sees much further into the tail."""
    leftovers = numba.njit(lambda words: np.array([ziggurat.leftover(word) for word in words]))
    z = leftovers(np.arange(4_000_000, dtype=np.uint64) << np.uint64(12))
    widths = ziggurat.SCALES[ziggurat.SCALES > 0] / 2
    # Bins that split the slivers too, since their shapes are part of the law.
    cuts = np.r_[0, widths[-1] / 2, np.sort([*widths, *(widths[1:] + widths[:-1]) / 2])]
    cuts = np.r_[cuts, 4.3:5.7:0.1, np.inf]
    covered = np.maximum(1 - cuts[:, None] / widths, 0).sum(axis=1)
    expected = -np.diff(2 * stats.norm.sf(cuts) * ziggurat.PICKS - covered)
    for side in (z[z > 0], -z[z < 0]):
        found = np.histogram(side, cuts)[0]
        assert stats.chisquare(found, expected * len(side) / expected.sum()).pvalue > 1e-4
    assert abs(np.mean(z > 0) - 0.5) < 2 / math.sqrt(len(z))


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

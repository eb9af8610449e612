"""Levels, their probabilities, entrance samples and cost."""

import math

import numpy as np
import pytest
from scipy import stats
from support import chain, diffusion, tandem_queue

import rarebench as rb

bridge = rb.models.brownian_bridge


@pytest.mark.parametrize("method", ["splitting", "i2s"])
def test_equal_levels_are_equally_likely(method):
    runs = rb.estimate(bridge(2), method, n=2000, replicates=100, seed=1, levels="equal")
    np.testing.assert_allclose(runs["level"][0], 2 * np.sqrt(np.arange(1, 17) / 16))
    p = runs["level_probability"]
    np.testing.assert_allclose(p.prod("stage"), runs["estimate"])
    assert (abs(p.mean("replicate") - math.exp(-0.5)) < 4 * p.std("replicate") / 10).all()


@pytest.mark.parametrize("success", [0.3, 0.6])
@pytest.mark.parametrize("model", [bridge(2), diffusion(threshold=4)])
def test_the_pilot_meets_its_success_rate(model, success):
    options = {"success": success, "pilot": 4000, "replicates": 6}
    runs = rb.estimate(model, "splitting", n=10_000, seed=1, **options)
    inner = runs["level_probability"].where(runs["level"] < model.threshold).dropna("stage")
    np.testing.assert_allclose(inner.mean("replicate"), success, atol=0.05)
    assert (runs["level"].max("stage") == model.threshold).all()


def test_the_pilot_climbs_through_ties():
    runs = rb.estimate(tandem_queue(8), "splitting", n=1000, seed=1)
    assert runs["level"][0].values.tolist() == [2, 3, 4, 5, 6, 7, 8]


def test_a_pilot_that_stalls_grows():
    seldom = chain(
        step=lambda x, t, z, u: (x[0] + 1 if u[0] < 0.002 else -1,),
        uniforms=1,
        stop=lambda x, t: x[0] < 0,
        threshold=3,
    )
    runs = rb.estimate(seldom, "splitting", n=20_000, seed=1, pilot=100)
    assert runs["level"][0].values.tolist() == [1, 2, 3]


@pytest.mark.parametrize(("method", "options"), [("splitting", {}), ("i2s", {"alpha": 0.4})])
def test_entrance_samples_follow_the_entrance_law(method, options):
    levels = [0.5, 1, 1.5]
    runs = rb.estimate(
        bridge(1.5), method, n=5000, replicates=40, seed=1, levels=levels, entrances=True, **options
    )
    np.testing.assert_allclose(runs["entrance_weight"].sum("particle"), 1)
    np.testing.assert_allclose(runs["entrance_state"].mean("particle")[0, :, 0], levels)
    early = (runs["entrance_weight"] * (runs["entrance_time"] < 0.4)).sum("particle")
    for stage, level in enumerate(levels):
        # t / (1 − t) is inverse Gaussian, with mean 1 and shape level².
        exact = stats.invgauss(1 / level**2, scale=level**2).cdf(0.4 / 0.6)
        assert abs(early[:, stage].mean() - exact) < 4 * early[:, stage].std() / math.sqrt(40)


def test_cost_counts_every_step_and_the_pilots_too():
    walk = rb.models.gaussian_walk(3, steps=7)
    assert rb.estimate(walk, "crude", n=1001, seed=1)["cost"] == 7007
    assert rb.estimate(walk, "splitting", n=1001, seed=1, levels=[3])["cost"] == 7007
    assert rb.estimate(bridge(2), "splitting", n=500, seed=1, levels="equal")["cost"] == 16 * 500
    adaptive = rb.estimate(bridge(2), "splitting", n=500, seed=1, pilot=200)
    stages = adaptive.sizes["stage"]
    assert adaptive["cost"] == stages * 500 + (2 * stages - 1) * 200

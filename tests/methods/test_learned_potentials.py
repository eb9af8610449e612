"""Potentials and α that a pilot learns."""

import math

import pytest
from frozen import frozen_runs, variance
from support import assert_unbiased, chain, diffusion, gamblers_ruin

import rarebench as rb


def test_learned_potentials_bring_the_bridge_near_its_least_variance():
    model, n = rb.models.brownian_bridge(4), 1000
    runs = frozen_runs(model, "i2s", n, 4, 40, potential="learned", levels="equal")
    assert_unbiased(runs, math.exp(-32), 0.03)
    assert variance(runs, math.exp(-32), n) < 100  # splitting has 1378, and no potential beats 52


@pytest.mark.parametrize(
    ("model", "method", "options"),
    [
        (rb.models.gaussian_walk(12), "ips", {"log_potential": "learned", "levels": "adaptive"}),
        (rb.models.tandem_queue(10), "i2s", {"potential": "learned", "fixed_successes": True}),
    ],
)
def test_learned_potentials_are_unbiased(model, method, options):
    runs = frozen_runs(model, method, 1000, 3, 30, **options)
    assert_unbiased(runs, rb.theory.probability(model), 0.04)


def test_both_sides_of_an_event_are_kept():
    model = diffusion(score=lambda x, t: abs(x[0]), threshold=4.5, dt=0.02)
    runs = frozen_runs(model, "i2s", 1000, 3, 25, potential="learned")
    assert_unbiased(runs, 2 * math.erfc(4.5 / math.sqrt(2)), 0.04)


def test_idle_coordinates_add_no_variance():
    line, exact = gamblers_ruin(0.3, 12)
    model = chain(
        step=lambda x, t, z, u: (*line.step(x, t, z, u), *(a + b for a, b in zip(x[1:], z))),  # noqa: B905
        normals=20,
        uniforms=1,
        start=(1,) + (0,) * 20,
        horizon=None,
        stop=line.stop,
        threshold=12,
    )
    runs = frozen_runs(model, "i2s", 500, 5, 20, potential="learned")
    assert_unbiased(runs, exact, 0.03)
    assert variance(runs, exact, 500) < 1.5 * 16.2  # Σ (1 / p − 1), which plain splitting has


def test_a_simulator_learns_from_the_time():
    model = rb.Simulator(
        start=lambda rng: 0.0,
        step=lambda x, rng: x + rng.normal(),
        score=lambda x: x,
        threshold=6.0,
        horizon=4,
        monitor="final",
    )
    runs = frozen_runs(model, "i2s", 300, 1, 25, potential="learned", pilot=100)
    assert_unbiased(runs, math.erfc(3 / math.sqrt(2)) / 2, 0.1)


def test_a_switching_diffusion_learns_from_the_mode():
    model = rb.SwitchingDiffusion(
        drift=lambda x, t, mode: (1.0 * mode,),
        diffusion=lambda x, t, mode: (1.0,),
        rates=lambda x, t, mode: (0.0, 0.0),
        start=(0.0,),
        start_mode=(0.8, 0.2),
        dt=0.1,
        horizon=1.0,
        monitor="final",
        score=lambda x, t, mode: x[0],
        threshold=4.0,
    )
    exact = 0.4 * math.erfc(4 / math.sqrt(2)) + 0.1 * math.erfc(3 / math.sqrt(2))
    assert_unbiased(frozen_runs(model, "i2s", 1000, 3, 25, potential="learned"), exact, 0.04)


@pytest.mark.parametrize("threshold", [-1.0, 0.1])
def test_an_event_that_needs_no_levels(threshold):
    runs = rb.estimate(diffusion(threshold=threshold), "i2s", n=2000, seed=1, potential="learned")
    exact = min(1, math.erfc(threshold / math.sqrt(2)))
    assert runs["estimate"].item() == pytest.approx(exact, abs=0.025)


def test_the_learned_alpha_is_near_the_best():
    model = rb.models.brownian_bridge(3)
    runs = rb.estimate(model, "i2s", n=500, replicates=3, seed=1, alpha="learned", levels="equal")
    for alpha in runs["learned_alpha"].values:
        found = rb.theory.relative_variance(model, "i2s", alpha=alpha, levels="equal")
        assert found < 1.25 * rb.theory.best_alpha(model).variance  # splitting has twice as much


def test_a_learned_alpha_is_unbiased():
    runs = frozen_runs(rb.models.brownian_bridge(2), "i2s", 1000, 2, 50, alpha="learned")
    assert_unbiased(runs, math.exp(-8), 0.02)


def test_the_learned_alpha_is_about_zero_where_time_does_not_matter():
    runs = rb.estimate(rb.models.mm1_queue(20), "i2s", n=200, replicates=3, seed=1, alpha="learned")
    assert runs["learned_alpha"].max() < 0.02


def test_trajectories_are_those_of_the_first_replicate():
    model, options = rb.models.brownian_bridge(2), {"n": 500, "seed": 3, "potential": "learned"}
    paths = rb.trajectories(model, "i2s", paths=20, **options)
    runs = rb.estimate(model, "i2s", replicates=2, **options)
    assert paths["log_estimate"].item() == runs["log_estimate"][0].item()


@pytest.mark.parametrize("option", ["alpha", "potential", "importance"])
def test_theory_has_no_variance_for_what_is_learned(option):
    with pytest.raises(ValueError, match=f"no variance theory for a learned {option}"):
        rb.theory.relative_variance(rb.models.brownian_bridge(2), "i2s", **{option: "learned"})


@pytest.mark.parametrize("option", ["alpha", "potential", "importance"])
def test_a_misspelt_word_is_refused(option):
    with pytest.raises(TypeError, match=f"{option} must be a .* or \"learned\", not 'learnt'"):
        rb.estimate(diffusion(), "i2s", **{option: "learnt"})

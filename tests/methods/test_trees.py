"""Branching and RESTART: their factors, their memory, their budget and steady states."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_unbiased, chain, diffusion, gamblers_ruin, ornstein_uhlenbeck, seeded

import rarebench as rb
from rarebench.engine.particles import Particles
from rarebench.methods import trees
from rarebench.methods.survey import survey
from rarebench.methods.trials import BIRTH, COPIES, ROOT, Stack, main_trials

QUEUE = chain(
    step=lambda x, t, z, u: (x[0] + 1 if u[0] < 1 / 3 else max(x[0] - 1, 0),),
    normals=0,
    uniforms=1,
    horizon=None,
    monitor="steady",
    threshold=30,
)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("branching", {"factor": 2.5}),
        ("branching", {"factor": [1, 1.3, 4.7, 2, 2.2, 3, 1.5], "truncate": 1}),
        ("branching", {"factor": 2.5, "truncate": 2}),
        ("restart", {"factor": 2.5}),
    ],
)
def test_given_factors_that_are_no_integers(method, options):
    model, exact = gamblers_ruin(0.3, 9)
    runs = rb.estimate(model, method, n=5000, replicates=60, seed=1, levels=range(2, 10), **options)
    assert_unbiased(runs, exact, precision=0.015)


def test_truncation_saves_steps():
    model, exact = gamblers_ruin(0.3, 22)
    whole = rb.estimate(model, "branching", n=2000, replicates=40, seed=1)
    cut = rb.estimate(model, "branching", n=2000, replicates=40, seed=1, truncate=1)
    assert_unbiased(cut, exact, precision=0.04)
    assert cut["cost"].mean() < 0.6 * whole["cost"].mean()


@pytest.mark.parametrize(
    ("method", "options"), [("branching", {}), ("branching", {"truncate": 1}), ("restart", {})]
)
def test_the_stack_holds_two_batches_a_level_at_most(method, options, monkeypatch):
    monkeypatch.setattr(trees, "BATCH", 32)
    levels = [1, 1.5, 2, 2.5]
    runs = rb.estimate(
        ornstein_uhlenbeck(2.5), method, n=600, seed=1, levels=levels, factor=8, **options
    )
    assert runs["estimate"].item() * 600 * 8**3 > 2 * 32 * len(levels)  # the hits alone are more
    assert 32 < runs["most_held"].item() <= 2 * 32 * len(levels)


@pytest.mark.parametrize("method", ["branching", "restart"])
@pytest.mark.parametrize("factor", [50, 1e300])
def test_a_factor_far_too_large_stops_the_run(method, factor):
    with pytest.warns(RuntimeWarning, match="Lower factor"):
        runs = rb.estimate(
            ornstein_uhlenbeck(4), method, n=500, replicates=2, seed=1, factor=factor
        )
    assert (runs["status"] == "exploded").all()
    assert runs["estimate"].isnull().all()
    assert rb.summarize(runs)["status"] == "exploded"


@pytest.mark.parametrize("method", ["branching", "restart"])
def test_growth_that_the_pilot_did_not_foresee_is_stopped_too(method, monkeypatch):
    def unlucky(*arguments):
        seen = survey(*arguments)
        return seen._replace(log_probabilities=3 * seen.log_probabilities)

    monkeypatch.setattr(trees, "survey", unlucky)
    with pytest.warns(RuntimeWarning, match="max_growth"):
        runs = rb.estimate(gamblers_ruin(0.3, 22)[0], method, n=100, seed=1)
    assert runs["status"].item() == "exploded"
    assert 0 < runs["most_held"].item() <= 2 * trees.BATCH * runs.sizes["stage"]


@seeded
@given(st.lists(st.tuples(st.integers(0, 300), st.integers(1, 20)), min_size=1), st.integers(1, 30))
def test_the_stack_gives_every_copy_once_and_the_latest_born_first(broods, size):
    count = len(broods)
    trials = main_trials(Particles(np.zeros((count, 4)), 1, 1), np.arange(count), 0)
    trials.tags[:, [BIRTH, COPIES]] = broods
    stack, batches = Stack(), []
    stack.push(trials, np.arange(count))
    while stack:
        batches.append(np.concatenate([part.tags for part in stack.pop(size)]))
    assert all(len(batch) == size for batch in batches[:-1])
    assert np.bincount(np.concatenate(batches)[:, ROOT]).tolist() == [c for _, c in broods]
    assert all(a[:, BIRTH].min() >= b[:, BIRTH].max() for a, b in itertools.pairwise(batches))


def test_the_steady_state_of_a_queue():
    runs = rb.estimate(QUEUE, "restart", n=2000, replicates=50, seed=1)
    assert_unbiased(runs, 0.5**30, precision=0.035)
    covered = (runs["ci_low"] <= 0.5**30) & (runs["ci_high"] >= 0.5**30)
    assert covered.sum() >= stats.binom.ppf(0.001, 50, 0.95)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("crude", {}),
        ("auto", {}),
        ("restart", {"levels": [1, 2, 3, 4, 5], "factor": 2, "warmup": 300}),
        ("restart", {"importance": lambda x, t: 2 * x[0]}),
    ],
)
def test_a_steady_state_that_is_not_rare(method, options):
    model = dataclasses.replace(QUEUE, threshold=5)
    runs = rb.estimate(model, method, n=4000, replicates=50, seed=1, **options)
    assert_unbiased(runs, 0.5**5, precision=0.012)


@pytest.mark.parametrize("start", [-30.0, 30.0])
def test_a_start_far_from_the_steady_state_is_forgotten(start):
    model = diffusion(
        drift=lambda x, t: (-x[0],), start=(start,), dt=0.1, horizon=None, monitor="steady"
    )
    exact = stats.norm.sf(3 / math.sqrt(0.1 / (1 - 0.9**2)))
    assert_unbiased(rb.estimate(model, "restart", n=2000, replicates=30, seed=1), exact, 0.025)


def test_a_slow_coordinate_that_the_score_hides_is_waited_for():
    def step(x, t, z, u):
        return z[0] + 0.3 * x[1], 0.99 * x[1] + math.sqrt(1 - 0.99**2) * z[1]

    model = chain(step=step, normals=2, start=(0, 0), horizon=None, monitor="steady", threshold=2.5)
    exact = stats.norm.sf(2.5 / math.sqrt(1.09))
    assert_unbiased(rb.estimate(model, "restart", n=1000, replicates=20, seed=1), exact, 0.03)


def test_an_oscillator_is_not_taken_for_settled():
    c, s = 0.995 * math.cos(math.pi / 16), 0.995 * math.sin(math.pi / 16)
    noise = math.sqrt(1 - 0.995**2)

    def step(x, t, z, u):
        return c * x[0] - s * x[1] + noise * z[0], s * x[0] + c * x[1] + noise * z[1]

    model = chain(step=step, normals=2, start=(0, 0), horizon=None, monitor="steady", threshold=1.5)
    runs = rb.estimate(model, "crude", n=1000, replicates=10, seed=1)
    assert_unbiased(runs, stats.norm.sf(1.5), precision=0.03)


@pytest.mark.parametrize("period", [24, 365])
def test_a_periodic_model_is_averaged_over_its_phases(period):
    def score(x, t):
        return x[0] + 0.5 * math.cos(2 * math.pi * t / period)

    changes = {"step": lambda x, t, z, u: (z[0],), "score": score, "threshold": 2.5}
    runs = rb.estimate(
        chain(horizon=None, monitor="steady", **changes), "restart", n=1000, replicates=10, seed=1
    )
    exact = stats.norm.sf(2.5 - 0.5 * np.cos(2 * np.pi * np.arange(period) / period)).mean()
    assert_unbiased(runs, exact, precision=0.03)


def test_a_second_well_that_only_retrials_find_is_flagged():
    changes = {"drift": lambda x, t: (x[0] - x[0] ** 3,), "diffusion": lambda x, t: (0.3,)}
    model = diffusion(start=(-1,), dt=0.1, horizon=None, monitor="steady", threshold=0, **changes)
    assert rb.estimate(model, "restart", n=3000, seed=1, warmup=200)["status"].item() == "unsettled"


def test_a_model_that_never_settles_is_refused():
    model = chain(horizon=None, monitor="steady", max_steps=10**5)
    with pytest.raises(ValueError, match="no steady state"):
        rb.estimate(model, "restart", n=100, seed=1)


def test_other_methods_refuse_a_steady_model_and_name_those_that_suit():
    with pytest.raises(ValueError, match=r"paths that end.*Choose from auto, crude, restart"):
        rb.estimate(QUEUE, "splitting")


@pytest.mark.parametrize("ending", [{"horizon": 5}, {"stop": lambda x, t: x[0] == 0}])
def test_a_steady_model_has_no_end(ending):
    with pytest.raises(ValueError, match=f"leave {next(iter(ending))} out"):
        dataclasses.replace(QUEUE, **ending)

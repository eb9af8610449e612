"""What the particle methods and the trees have in common: with no options, each is unbiased."""

import math

import numpy as np
import pytest
from scipy import stats
from support import (
    assert_unbiased,
    chain,
    diffusion,
    gamblers_ruin,
    ornstein_uhlenbeck,
    tandem_queue,
)

import rarebench as rb

METHODS = ["ips", "branching", "restart", "ams", "weighted_ensemble"]
RARE = {
    "Ornstein–Uhlenbeck": (ornstein_uhlenbeck(4), 8.318954e-8),
    "tandem queue": (tandem_queue(12), 1.860151e-8),
    "double well": (rb.models.double_well(0.17, dt=0.05), 2.154792e-8),
    "M/M/1": gamblers_ruin(0.3, 22),
    "exact bridge": (rb.models.brownian_bridge(3, dt=0.01), math.exp(-18)),
}
# Each has a trap: steps over several levels, starts above some and in the event, a score that
# counts only at the end, crossings between coarse steps, and a score with few values.
AWKWARD = {
    "leaps": (
        chain(
            step=lambda x, t, z, u: (x[0] - math.log(u[0]) - 2,),
            normals=0,
            uniforms=1,
            horizon=1,
            threshold=4,
            start=np.array([[0.0], [1.0], [3.0]]),
        ),
        np.exp([-6, -5, -3]).mean(),
    ),
    "random start": (
        chain(start=(stats.norm(0, 3),), horizon=4, monitor="final", threshold=9),
        stats.norm.sf(9 / math.sqrt(13)),
    ),
    "coarse steps": (diffusion(dt=0.125, threshold=3), 2 * stats.norm.sf(3)),
    "ties": gamblers_ruin(0.25, 6),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", RARE)
def test_rare_events(case, method):
    model, exact = RARE[case]
    assert_unbiased(rb.estimate(model, method, n=2000, replicates=100, seed=1), exact, 0.05)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_models(case, method):
    model, exact = AWKWARD[case]
    assert_unbiased(rb.estimate(model, method, n=10_000, replicates=80, seed=1), exact, 0.015)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("ams", {"kill": 1}),
        ("ams", {"kill": 0.5}),
        ("weighted_ensemble", {"bins": [2, 3, 4], "every": 2}),
        ("ips", {"log_potential": lambda x, t: 0.7 * x[0], "every": 2}),
        ("splitting", {"levels": [2, 3, 4, 5], "fixed_successes": True}),
        ("i2s", {"levels": [2, 4, 5], "fixed_successes": True, "alpha": 1}),
        ("i2s", {"levels": [2, 4, 5], "fixed_successes": True, "alpha": 1, "max_trials": 12}),
    ],
)
def test_unbiased_with_four_particles(method, options):
    model, exact = gamblers_ruin(0.4, 5)
    runs = rb.estimate(model, method, n=4, replicates=2500, seed=1, threads=1, **options)
    assert_unbiased(runs, exact, precision=0.04)


@pytest.mark.parametrize("method", METHODS)
def test_an_importance_function_leaves_the_event_as_it_is(method):
    def importance(x, t):
        return (x[0] - 12) / math.sqrt(11 - t)

    walk = rb.models.gaussian_walk(12)
    runs = rb.estimate(walk, method, n=2000, replicates=60, seed=1, importance=importance)
    assert_unbiased(runs, stats.norm.sf(12 / math.sqrt(10)), precision=0.04)


def test_an_infinite_importance_is_not_the_event():
    def importance(x, t):
        return math.inf if x[0] >= 3 else x[0]

    model, exact = gamblers_ruin(0.4, 6)
    runs = rb.estimate(model, "splitting", n=2000, replicates=20, seed=1, importance=importance)
    assert_unbiased(runs, exact, precision=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_a_replicate_depends_on_its_seed_and_index_alone(method):
    model = tandem_queue(6)
    one = rb.estimate(model, method, n=5000, seed=3, threads=2)
    three = rb.estimate(model, method, n=5000, seed=3, replicates=3, threads=1)
    for name in ("log_estimate", "log_ci_low", "cost"):
        assert one[name][0] == three[name][0] != three[name][1]


@pytest.mark.parametrize("method", METHODS)
def test_a_start_in_the_event_gives_one(method):
    runs = rb.estimate(chain(threshold=-1), method, n=50, seed=1)
    assert runs["estimate"].item() == pytest.approx(1)
    assert runs["ci_high"].item() == pytest.approx(1)


@pytest.mark.parametrize("method", METHODS)
def test_an_unreachable_threshold_is_an_error(method):
    model = chain(score=lambda x, t: min(round(x[0]), 3), threshold=5)
    with pytest.raises(ValueError, match="out of reach"):
        rb.estimate(model, method, n=200, seed=1)


@pytest.mark.parametrize("method", METHODS)
def test_runs_can_be_saved(method, tmp_path):
    rb.estimate(chain(), method, n=200, replicates=2, seed=1).to_netcdf(tmp_path / "runs.nc")
    assert (tmp_path / "runs.nc").stat().st_size


def test_fixed_successes_outlive_levels_that_kill_a_fixed_effort():
    model, exact = gamblers_ruin(0.2, 9)
    settings = {"n": 10, "replicates": 200, "seed": 1, "levels": [5, 9]}
    with pytest.warns(RuntimeWarning, match="no path reached"):
        rb.estimate(model, "splitting", **settings | {"replicates": 20})
    runs = rb.estimate(model, "splitting", fixed_successes=True, **settings)
    assert (runs["estimate"] > 0).all()
    assert_unbiased(runs, exact, precision=0.04)


def test_fixed_successes_give_up_on_a_level_that_cannot_be_reached():
    model = chain(score=lambda x, t: min(x[0], 3), threshold=5)
    options = {"levels": [2, 5], "fixed_successes": True, "max_trials": 3000}
    with pytest.warns(RuntimeWarning, match="no path reached"):
        runs = rb.estimate(model, "splitting", n=100, seed=1, **options)
    assert runs["status"].item() == "extinct"
    assert runs["cost"].item() <= 2 * 3000 * 10


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("ams", {"kill": 0}, "kill must be positive"),
        ("ams", {"kill": 2.5}, "whole number"),
        ("ams", {"kill": 100}, "fewer than the n = 100"),
        ("branching", {"factor": 0.5}, "at least 1"),
        ("branching", {"factor": [2, 3]}, "needs given levels"),
        ("branching", {"factor": [2, 3], "levels": [4, 8]}, "each of the 1 levels"),
        ("branching", {"truncate": 0}, "truncate must be"),
        ("restart", {"warmup": 10}, "steady"),
        ("restart", {"max_growth": 1}, "more than 1"),
        ("weighted_ensemble", {"bins": [2, 1]}, "increasing"),
        ("weighted_ensemble", {"bins": 20}, "list of edges"),
        ("weighted_ensemble", {"bins": lambda x, t: math.sqrt(x[0])}, r"bins\(\(-.*is nan"),
        ("ips", {"log_potential": "chernof"}, "did you mean 'chernoff'"),
        ("ips", {"log_potential": "exponential"}, "tilt"),
        ("ips", {"log_potential": "optimal"}, "known only for"),
        ("ips", {"log_potential": lambda x, t: math.log(x[0] + 1)}, "log_potential.*is nan"),
        ("ips", {"every": 2, "times": [1]}, "one of them"),
        ("ips", {"times": [3, 11]}, "horizon"),
        ("ips", {"entrances": True}, "give levels"),
        ("splitting", {"max_trials": 10}, "fixed_successes"),
        ("splitting", {"fixed_successes": True, "resampling": "residual"}, "multinomial"),
    ],
)
def test_bad_options(method, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rb.estimate(chain(), method, n=100, seed=1, **options)

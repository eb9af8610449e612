"""Critical trajectories and the mean time to failure."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import stats
from support import chain, diffusion, gamblers_ruin, ornstein_uhlenbeck

import rarebench as rb


def assert_means(samples, expected, precision):
    """Each row is from an independent run."""
    errors = np.std(samples, axis=0, ddof=1) / math.sqrt(len(samples))
    assert (errors < precision).all()
    assert (abs(np.mean(samples, axis=0) - expected) < 4 * errors).all()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("i2s", {"alpha": 0.15, "n": 30_000}),
        ("ips", {"levels": "equal", "log_potential": "optimal", "n": 5000}),
    ],
)
def test_the_bridges_hitting_time(method, options):
    # The odds t / (1 − t) of the hitting time are inverse Gaussian, with mean 1 and shape B².
    chances = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    odds = stats.invgauss(1 / 16, scale=16).ppf(chances)
    model, shares = rb.models.brownian_bridge(4, dt=0.02), []
    for seed in range(12):
        paths = rb.trajectories(model, method, paths=100, seed=seed, **options)
        shares.append(
            paths["weight"].values @ (paths["hitting_time"].values[:, None] < odds / (1 + odds))
        )
    assert_means(shares, chances, precision=0.025)


def test_the_bridges_paths_between_levels():
    # Until it hits, the bridge is the Brownian bridge from 0 to 2B, by reflection.
    model, moments = rb.models.brownian_bridge(2, dt=0.05), []
    for seed in range(12):
        paths = rb.trajectories(model, n=10_000, paths=300, seed=seed, success=0.2)
        x = paths["state"].sel(time=0.1, method="nearest").values[:, 0]
        moments.append(paths["weight"].values @ np.column_stack([x, (x - 0.4) ** 2]))
    assert_means(moments, [0.4, 0.09], precision=0.012)


@pytest.mark.parametrize("options", [{}, {"fixed_successes": True}])
def test_a_conditioned_walk_is_a_gaussian_bridge(options):
    model, s, moments = rb.models.gaussian_walk(8), math.sqrt(10), []
    for seed in range(12):
        paths = rb.trajectories(model, "i2s", n=3000, paths=300, seed=seed, alpha=0.5, **options)
        moments.append(paths["weight"].values @ paths["state"].values[:, [2, 5, 10], 0])
    end = s * stats.norm.pdf(8 / s) / stats.norm.sf(8 / s)
    assert_means(moments, end * np.array([0.2, 0.5, 1]), precision=0.08)


def test_paths_are_whole_and_end_in_the_event():
    model = gamblers_ruin(0.3, 15)[0]
    paths = rb.trajectories(model, n=500, paths=50, seed=1)
    assert paths["weight"].sum() == pytest.approx(1)
    for x, end in zip(paths["score"].values, paths["hitting_time"].values.astype(int), strict=True):
        assert (x[0], x[end]) == (1, 15)
        assert (abs(np.diff(x[: end + 1])) == 1).all()
        assert np.isnan(x[end + 1 :]).all()


@pytest.mark.parametrize("model", [ornstein_uhlenbeck(3), diffusion(threshold=4)])
def test_the_run_is_that_of_estimate(model, tmp_path):
    paths = rb.trajectories(model, n=500, seed=2)
    assert paths["estimate"] == rb.estimate(model, "splitting", n=500, seed=2)["estimate"].item()
    assert (paths["score"].max("time") > model.threshold - 0.4).all()
    assert abs(paths["score"].diff("time")).max() < 0.6  # six sigma
    paths.to_netcdf(tmp_path / "paths.nc")


def test_trajectories_need_ancestry_and_hits():
    with pytest.raises(ValueError, match="keeps no ancestry"):
        rb.trajectories(chain(), "ams")
    with pytest.raises(ValueError, match="none to show"):
        rb.trajectories(chain(threshold=50), n=100, levels=[50], seed=1)


def queue(threshold):
    return chain(
        step=lambda x, t, z, u: (x[0] + 1 if u[0] < 1 / 3 else max(x[0] - 1, 0),),
        uniforms=1,
        horizon=None,
        stop=lambda x, t: x[0] == 0,
        threshold=threshold,
    )


@pytest.mark.parametrize(
    ("threshold", "method"), [(3, "crude"), (25, "splitting"), (25, "restart")]
)
def test_mean_time_to_failure(threshold, method):
    exact = sum(3 * (2 ** (k + 1) - 1) for k in range(threshold))  # the steps from k to k + 1
    found = rb.mean_time_to_failure(queue(threshold), method, n=5000, replicates=30, seed=1)
    error = (found["log_ci_high"] - found["log_ci_low"]) / 4
    assert error < 0.03
    assert abs(found["log_mean_time"] - math.log(exact)) < 4 * error
    assert found["mean_time"] == pytest.approx(found["cycle_length"] / found["probability"])


def test_a_mean_time_with_no_hit_has_a_lower_bound():
    with pytest.warns(RuntimeWarning, match="no path reached"):
        found = rb.mean_time_to_failure(queue(25), "crude", n=1000, seed=1)
    assert found["status"] == "extinct"
    assert 100 < found["ci_low"] < found["mean_time"] == math.inf


def test_rare_long_cycles_are_flagged():
    def step(x, t, z, u):
        if x[0] < 0:  # on standby
            return (0 if u[0] < 1e-5 else -1,)
        if x[0] == 0 and u[0] > 0.9995:
            return (-1,)
        return (x[0] + 1 if u[0] < 1 / 3 else max(x[0] - 1, 0),)

    found = rb.mean_time_to_failure(dataclasses.replace(queue(10), step=step), n=2000, seed=1)
    assert found["status"] == "long_cycles"


def test_a_cycle_must_be_whole():
    with pytest.warns(RuntimeWarning, match=r"start at \(1.0,\) and end at \(0.0,\)"):
        rb.mean_time_to_failure(dataclasses.replace(queue(5), start=(1,)), n=500, seed=1)
    with pytest.raises(ValueError, match="one cycle"):
        rb.mean_time_to_failure(chain())

"""The filter and its risk against Kalman's, the forward algorithm, and closed forms."""

import math

import forward
import kalman
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import assert_unbiased, chain, diffusion, gamblers_ruin

import rarebench as rb

pytestmark = pytest.mark.filterwarnings("ignore:.*too few particles")


def repeated(make, times, values, runs=12, n=8000, risk="last"):
    results = [make(n=n, seed=seed).update(times, values, risk=risk) for seed in range(runs)]
    return xr.concat(results, "run")


def filters(model, **options):
    return lambda **more: rb.Filter(model, threads=1, **options, **more)


def assert_near(values, exact, precision):
    """Within 5 standard errors over the runs, since there are few runs and many comparisons."""
    error = values.std("run", ddof=1).values / math.sqrt(values.sizes["run"])
    assert (error < precision).all()
    assert (abs(values.mean("run").values - exact) < 5 * error + precision / 10).all()


def assert_risk(runs, exact, precision):
    assert_unbiased({"estimate": runs["risk"].isel(time=-1)}, exact, precision)


def assert_kalman(case, runs, times, values):
    means, covariances, log_likelihoods = map(
        np.array, zip(*case.kalman(times, values), strict=True)
    )
    stds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    assert_near((runs["state_mean"] - means) / stds, 0, precision=0.04)
    assert_near(runs["state_std"] / stds, 1, precision=0.03)
    assert_near(runs["log_likelihood"], log_likelihoods, precision=0.1)


@pytest.mark.parametrize("monitor", ["final", "discrete"])
def test_a_risk_that_lies_in_the_far_tail_of_the_filtered_law(monitor):
    case, times = kalman.walk(4.0, sigma=2.0, monitor=monitor), np.arange(4, 37, 4)
    values = [0.9, -1.7, 0.4, math.nan, 2.2, -2.5, 0.3, -1.1, -0.2]
    exact = case.risks(times, values)[-1]
    mean, covariance, _ = list(case.kalman(times, values))[-1]
    assert 1e-10 < exact < 1e-8
    # A plain cloud of 100,000 ends near 4.5 standard deviations, and 99% of the risk lies beyond.
    z = np.arange(0, 4.5, 0.01)
    ahead = stats.norm.sf(4.0, mean + z * math.sqrt(covariance.item()), 0.2)
    assert 0.01 * stats.norm.pdf(z) @ ahead < exact / 100

    runs = repeated(case.filter, times, values, runs=30)
    assert_kalman(case, runs, times, values)
    assert_risk(runs, exact, precision=0.06)
    last = runs.isel(time=-1)
    assert ((last["ci_low"] < exact) & (exact < last["ci_high"])).sum() >= 24


def test_the_risk_of_a_path_event_after_each_measurement():
    case = kalman.ornstein_uhlenbeck(4.4, sigma=0.3, dt=0.1)
    times, values = [0.3, 0.8, 1.2], [0.2, 1.1, 1.9]
    runs, exact = repeated(case.filter, times, values, risk=True), case.risks(times, values)
    assert exact[0] < 1e-8
    assert_kalman(case, runs, times, values)
    assert_near(runs["risk"] / exact, 1, precision=0.08)


def test_a_velocity_that_is_never_measured():
    case, times, values = kalman.tracker(3.3, 1.0, spring=1), [1, 2, 3], [0.5, -0.4, 0.1]
    runs = repeated(case.filter, times, values)
    assert_kalman(case, runs, times, values)
    assert_risk(runs, case.risks(times, values)[-1], precision=0.08)


def test_a_long_series_keeps_its_islands():
    case, times = (
        kalman.ornstein_uhlenbeck(9, sigma=0.1, horizon=40, dt=0.1),
        np.arange(1, 400) / 10,
    )
    values = case.measured(times, np.random.default_rng(1))
    results = case.filter(n=4000, seed=1).update(times, values, risk=False)
    means = np.array([mean for mean, *_ in case.kalman(times, values)])
    assert (results["status"] == "skipped").all()
    assert ((results["state_mean"] - means) / results["state_std"]).std() < 0.07


@pytest.mark.parametrize(("sigma", "last"), [(0.02, 0.4), (0.2, 4.0)], ids=["sharp", "outlier"])
def test_measurements_that_few_particles_fit(sigma, last):
    case, times = kalman.ornstein_uhlenbeck(9, sigma, dt=0.1), [0.5, 1.0]
    runs = repeated(case.filter, times, [0.0, last], runs=8, risk=False)
    assert (runs["status"] == "skipped").all()
    assert_kalman(case, runs, times, [0.0, last])


@pytest.mark.parametrize(
    ("changes", "times", "values"),
    [
        ({}, [0.5, 2.5], [0.1, -0.2]),
        ({}, [0.5, 2.5, 3.0], [0.0, 2.2, 2.4]),
        ({"start_mode": (1 - 1e-6, 1e-6, 0)}, [0.5, 1.0], [0.6, 1.6]),
    ],
    ids=["no sign of it", "it has happened", "it was there from the start"],
)
def test_a_rare_failure_against_the_forward_algorithm(changes, times, values):
    model = forward.plant(1e-9, **changes)
    exact = zip(*forward.forward(model, 1e-9, times, values, 0.2), strict=True)
    modes, means, log_likelihoods, risks = map(np.array, exact)
    runs = repeated(filters(model, sigma=0.2), times, values, runs=8, n=12_000)
    assert_near(runs["mode_probability"] / modes, 1, precision=0.2)
    assert_near(runs["state_mean"][..., 0], means, precision=0.01)
    assert_near(runs["log_likelihood"], log_likelihoods, precision=0.15)
    assert_risk(runs, risks[-1], precision=0.15)


def test_functions_of_a_switching_model_get_the_mode():
    alarm = rb.Filter(
        forward.plant(1e-9),
        log_likelihood=lambda y, x, t, mode: 0.0 if (mode & 1) == y[0] else -math.inf,
        n=4000,
        seed=1,
    )
    result = alarm.update(1.0, 1, risk=False)
    assert result["mode_probability"].values == pytest.approx([0, 1, 0])
    exact = 1e-9 * -math.expm1(-0.301) / 0.301
    assert result["log_likelihood"] == pytest.approx(math.log(exact), abs=0.3)


def test_a_rare_branch_of_a_chain():
    def step(x, t, z, u):
        return 0.5 * x[0] + z[0] + 40 * x[1], 1.0 if u[0] < 1e-9 else x[1]

    model = chain(step=step, uniforms=1, start=(0, 0), threshold=20.0)
    runs = repeated(filters(model, observe=0, sigma=0.5), [2], [0.0])
    assert_risk(runs, 8e-9, precision=0.08)  # a failure in any of the steps 2 to 9


def test_a_leap_of_six_sigma_in_the_last_step():
    runs = repeated(filters(chain(monitor="final", threshold=6.0), sigma=0.2), [9], [0.0])
    assert_risk(runs, stats.norm.sf(6 / math.sqrt(1 + 1 / (1 / 9 + 25))), precision=0.15)


@pytest.mark.parametrize(
    ("jump", "exact"),
    [
        (lambda z, u: z[0] > 7.4, stats.norm.sf(7.4)),
        (lambda z, u: u[0] < 1e-13, 1e-13),
        (lambda z, u: u[0] > 1 - 2**-43, 2**-43),
    ],
)
def test_the_rarest_draws_are_forced_with_their_whole_tail(jump, exact):
    model = chain(
        step=lambda x, t, z, u: (1.0 if jump(z, u) else 0.0,), uniforms=1, horizon=1, threshold=0.5
    )
    runs = repeated(filters(model, sigma=1), [0], [None], runs=30, n=30_000)
    assert_risk(runs, exact, precision=0.09)


def test_both_ways_to_a_two_sided_event():
    model = chain(score=lambda x, t: abs(x[0]), monitor="final", threshold=18.0)
    runs = repeated(filters(model, sigma=10), [5], [0.0])
    assert_risk(runs, 2 * stats.norm.sf(18 / math.sqrt(5 + 1 / 0.21)), precision=0.08)


def test_a_drift_that_depends_on_the_time_with_crossings_between_steps():
    runs = repeated(filters(rb.models.brownian_bridge(2.5, dt=0.02), sigma=0.1), [0.5], [0.5])
    variance = 1 / (4 + 100)  # and from x at t = 0.5, the risk is exp(−10 (2.5 − x))
    assert_risk(runs, math.exp(-25 + 10 * 50 * variance + 50 * variance), precision=0.08)


@pytest.mark.parametrize("importance", [None, lambda x, t: 2 * x[0]])
def test_a_chain_with_no_horizon(importance):
    make = filters(gamblers_ruin(0.3, 25)[0], sigma=0.05, importance=importance)
    runs = repeated(make, [4], [3.0], runs=8, n=4000)
    assert_risk(runs, ((7 / 3) ** 3 - 1) / ((7 / 3) ** 25 - 1), precision=0.1)
    # Of the four paths from 1 to 3 in four steps, one is ruined on the way.
    assert_near(
        runs["log_likelihood"], math.log(3 * 0.3**3 * 0.7 * stats.norm.pdf(0, 0, 0.05)), 0.05
    )


def test_the_filter_takes_the_event_not_to_have_happened():
    runs = repeated(filters(diffusion(threshold=1.0, dt=0.25), sigma=1), [1.0], [None])
    survival = 2 * stats.norm.cdf(1) - 1
    assert_near(runs["log_likelihood"], math.log(survival), precision=0.01)
    assert_near(runs["state_mean"], -(1 - survival) / survival, precision=0.01)
    assert (runs["risk"] == 0).all() and (runs["status"] == "ok").all()


def test_a_simulator():
    model = rb.Simulator(
        start=lambda rng: {"x": 0.0},
        step=lambda state, rng: {"x": state["x"] + rng.normal()},
        score=lambda state: state["x"],
        threshold=7.0,
        horizon=8,
        monitor="final",
    )
    make = filters(model, observe=lambda state: state["x"], sigma=1)
    runs = repeated(make, [4], [1.0], runs=8, n=2000)
    assert_near(runs["state_mean"], 0.8, precision=0.03)
    assert_risk(runs, stats.norm.sf(6.2 / math.sqrt(4.8)), precision=0.1)

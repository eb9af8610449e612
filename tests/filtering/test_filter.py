"""What `Filter` takes, returns and refuses."""

import dataclasses
import math

import kalman
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import chain, diffusion, gamblers_ruin, seeded

import rarebench as rb
from rarebench.engine.particles import Particles
from rarebench.filtering.cloud import ISLANDS, Cloud

TIMES, VALUES = [2, 4, 6], [0.5, math.nan, 1.5]
WALK = chain(threshold=4.0)
PLANE = chain(step=lambda x, t, z, u: (x[0] + z[0], x[1] + z[1]), normals=2, start=(0, 0))


def tracker(model=WALK, **options):
    noise = {} if "log_likelihood" in options else {"sigma": 0.5}
    return rb.Filter(model, **noise | {"n": 4000, "seed": 1} | options)


def test_a_series_is_its_measurements_one_by_one_on_any_threads():
    online = tracker(threads=1)
    rows = [online.update(time, value) for time, value in zip(TIMES, VALUES, strict=True)]
    series = tracker(threads=2).update(TIMES, VALUES)
    xr.testing.assert_identical(online.history, series)
    xr.testing.assert_identical(rows[1], series.isel(time=1))
    assert not series.equals(tracker(seed=2).update(TIMES, VALUES))


def test_no_result_depends_on_which_risks_were_asked_for():
    last, every = (tracker().update(TIMES, VALUES, risk=risk) for risk in ("last", True))
    assert last["status"].values.tolist() == ["skipped", "skipped", "ok"]
    xr.testing.assert_identical(last.isel(time=-1), every.isel(time=-1))


def test_a_drawn_seed_is_recorded_in_a_file_that_can_be_read_back(tmp_path):
    results = tracker(seed=None).update(TIMES, VALUES, risk=False)
    results.to_netcdf(tmp_path / "filtered.nc")
    stored = xr.load_dataset(tmp_path / "filtered.nc")
    again = tracker(seed=int(stored.attrs["seed"])).update(TIMES, VALUES, risk=False)
    xr.testing.assert_identical(stored, again)
    assert tracker().history.sizes == {"time": 0}


@pytest.mark.parametrize(
    "values",
    [
        [0.5, None, 1.5],
        np.array(VALUES)[:, None],
        np.ma.masked_equal([0.5, -999, 1.5], -999),
        pd.Series([0.5, None, 1.5], index=[7, 8, 9], dtype="Float64"),
        pd.DataFrame({"y": VALUES}),
        xr.DataArray(VALUES),
    ],
    ids=lambda values: type(values).__name__,
)
def test_values_in_any_container(values):
    expected = tracker().update(TIMES, VALUES, risk=False)
    xr.testing.assert_identical(tracker().update(range(2, 8, 2), values, risk=False), expected)


def log_density(y, x, t):
    total = 0.0
    for value, mean, sigma in zip(y, (x[1], x[0]), (0.5, 2.0), strict=True):
        if not math.isnan(value):
            total -= ((value - mean) / sigma) ** 2 / 2 + math.log(sigma * math.sqrt(2 * math.pi))
    return total


@pytest.mark.parametrize(
    "options",
    [
        {"observe": [1, 0], "sigma": (0.5, 2)},
        {"observe": lambda x, t: (x[1], x[0]), "sigma": np.array([0.5, 2])},
        {"log_likelihood": log_density},
    ],
)
def test_each_way_to_describe_two_sensors_of_which_one_may_be_silent(options):
    last = tracker(PLANE, **options).update([0, 1], [None, [1.0, None]], risk=False).isel(time=-1)
    assert last["state_mean"].values == pytest.approx([0, 0.8], abs=0.15)
    assert last["state_std"].values == pytest.approx([1, 0.2**0.5], rel=0.1)
    assert last["log_likelihood"] == pytest.approx(stats.norm.logpdf(1, 0, 1.25**0.5), abs=0.12)


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        ([5, 4], [0, 0], "row 1: the time 4 is out of order: it comes after a measurement at 5"),
        (1, 0, "measurement 1: the time 1 is out of order"),
        ([2], [0], "row 0: the time 2 already has a measurement"),
        ([3, 4.5], [0, 0], "row 1: the time 4.5 falls between the model's steps at 4 and 5"),
        ([3, 11], [0, 0], "row 1: the time 11 is beyond the horizon 10"),
        ([-1], [0], "row 0: the time must be 0, .* not -1"),
        ([math.nan], [0], "row 0: the time must be 0, .* not nan"),
        (np.array(["2024-01-01"], "datetime64[ns]"), [0], "row 0: the time must be a number"),
        ([3, 4], [0, "1.5"], "row 1: a measurement must be a number, not '1.5'"),
        ([3], [math.inf], "row 0: a measurement must be finite"),
        (3, [1, 2], r"must have 1 number, not \[1, 2\]"),
        ([3, 4], [0], "a row for each of the 2 times, not 1"),
        ([], [], "no measurements"),
        ([3, [4, 5]], [0, 0], r"row 1: the time must be a number, not \[4, 5\]"),
        ([3], [10**400], "row 0: int too large"),
        (
            [3, 4],
            [0, -999],
            "row 1: the measurement -999.0 at time 4 is impossible under the model",
        ),
        ([3], [1e300], "row 0: the measurement 1e.300 at time 3 is impossible"),
    ],
)
def test_a_refused_row_is_named_and_leaves_the_filter_as_it_was(times, values, message):
    disturbed, calm = tracker(), tracker()
    for each in (disturbed, calm):
        each.update(2, 0.5, risk=False)
    with pytest.raises((ValueError, TypeError), match=message):
        disturbed.update(times, values, risk=False)
    for each in (disturbed, calm):
        each.update(3, 1.0)
    xr.testing.assert_identical(disturbed.history, calm.history)


def test_times_that_were_rounded_fall_on_their_steps():
    times = np.float32([0.1, 0.7])
    assert tracker(diffusion()).update(times, [0, 0], risk=False)["time"].sel(time=0.7) == 0.7


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (gamblers_ruin(0.4, 9)[0], {"sigma": 0.01}, "the nearest state .* is 100 sigma away"),
        (WALK, {"log_likelihood": lambda y, x, t: -math.inf}, "no particle can give it"),
        (WALK, {"log_likelihood": lambda y, x, t: math.log(x[0])}, r"of 2.0 is nan at \(-"),
        (WALK, {"observe": lambda x, t: math.sqrt(x[0])}, r"of 2.0 is nan at \(-"),
        (chain(stop=lambda x, t: t > 2), {}, "no path lasts until the time 4"),
    ],
)
def test_measurements_that_no_state_explains(model, options, message):
    with pytest.raises(ValueError, match=f"measurement 0: .*{message}"):
        tracker(model, **options).update(4, 2.0)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (WALK, {"sigma": None}, "give sigma"),
        (WALK, {"sigma": 0}, "sigma must be positive"),
        (WALK, {"sigma": (1, 2)}, "sigma has 2 entries, but observe has 1"),
        (WALK, {"observe": 1}, "coordinates from 0 to 0"),
        (WALK, {"observe": "x"}, "observe must be a coordinate's index"),
        (WALK, {"observe": lambda x: x}, r"observe must take the arguments \(x, t\)"),
        (WALK, {"log_likelihood": lambda x, t: 0}, r"must take the arguments \(y, x, t\)"),
        (WALK, {"log_likelihood": log_density, "sigma": 1}, "takes the place of observe and sigma"),
        (WALK, {"n": 100}, "at least 1000"),
        (WALK, {"n": 10**12}, "GB of memory"),
        (dataclasses.replace(WALK, payoff=lambda x, t: 1), {}, "has a payoff"),
        (chain(horizon=None, monitor="steady"), {}, "long-run fraction"),
        (rb.Static(inputs=[stats.norm()], score=lambda x: x[0], threshold=1), {}, "no path"),
    ],
)
def test_bad_settings(model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tracker(model, **options)


@pytest.mark.parametrize(
    ("case", "values"),
    [
        (kalman.walk(9, sigma=1e-7), [0.1, 0.2]),
        (kalman.walk(20, sigma=0.01), [0.1, 1.0]),
        (kalman.walk(9, sigma=0.0005, noise=0), [0.1, 0.1]),
    ],
    ids=["too sharp", "an outlier", "copies of a few starts"],
)
def test_a_collapse_is_reported_from_then_on(case, values):
    collapsed = case.filter(n=2000, seed=1)
    with pytest.warns(RuntimeWarning, match=r"row \d, at time \d: too few particles fit"):
        collapsed.update([1, 2], values, risk=False)
    assert collapsed.update(3, None, risk=False)["status"] == "degenerate"


@pytest.mark.parametrize(("dip", "later"), [(90, "skipped"), (20, "degenerate")])
def test_a_slight_disagreement_of_the_islands_can_pass(monkeypatch, dip, later):
    counts = iter([100, dip, 100])
    monkeypatch.setattr("rarebench.filtering.belief._independent", lambda *_: next(counts))
    with pytest.warns(RuntimeWarning, match="row 1, at time 4: too few particles fit"):
        results = tracker().update(TIMES, VALUES, risk=False)
    assert results["status"].values.tolist() == ["skipped", "degenerate", later]


@pytest.mark.parametrize(
    ("first", "second", "matched"),
    [
        ("t,x1,X_0\n1,-1,1\n", "t,x[0],x[1]\n2,1,-1\n", "x[0] as x[0], x[1] as x[1]"),
        ("t,east,north\n1,1,-1\n", "North,East,t\n-1,1,2\n", "East as x[0], North as x[1]"),
        ("1,1,-1\n", "t,x1,x0\n2,-1,1\n", "x0 as x[0], x1 as x[1]"),
    ],
)
def test_columns_go_by_name_where_their_names_are_known(tmp_path, first, second, matched):
    plane, path = tracker(PLANE), tmp_path / "radar.csv"
    for content in (first, second):
        path.write_text(content)
        results = plane.update_from_csv(path, risk=False)
    assert results.attrs["columns"] == matched
    expected = tracker(PLANE).update([1, 2], [[1, -1], [1, -1]], risk=False)
    xr.testing.assert_equal(plane.history, expected)


def test_a_risk_out_of_reach_is_not_called_ok():
    with pytest.warns(RuntimeWarning, match="no path reached the threshold"):
        result = tracker(chain(threshold=100.0)).update(8, 0.0)
    assert result["status"] == "extinct" and np.isnan(result["ci_high"])


@seeded
@given(st.integers(0, 2**32), st.integers(1, 60), st.floats(0, 30))
def test_selection_keeps_each_islands_weight_if_it_draws_by_weight(seed, size, spread):
    rng, n = np.random.default_rng(seed), 7 * ISLANDS
    cloud = Cloud.of(Particles(np.zeros((n, 4)), 1, 1), spread * rng.normal(size=n))
    children = cloud.selected(np.exp(cloud.log_weights), rng.permutation(n), size * ISLANDS, rng)
    assert np.bincount(children.islands).tolist() == [size] * ISLANDS
    assert children.log_masses() == pytest.approx(cloud.log_masses(), abs=1e-9)

import numpy as np
import pytest

from rarebench.study import statistics

VALUES = np.random.default_rng(1).normal(1, 0.1, 400)


@pytest.mark.parametrize("log_scale", [0, -30, -5000])
def test_the_variance_is_right_at_any_scale(log_scale):
    logs = np.log(VALUES) + log_scale
    known = statistics.spread(logs, log_scale + np.log(2), seed=1)[1]
    unknown = statistics.spread(logs, np.nan, seed=1)[1]
    assert known.value == pytest.approx(VALUES.var(ddof=1) / 4)
    assert unknown.value == pytest.approx(VALUES.var(ddof=1) / VALUES.mean() ** 2)


def test_the_band_has_the_width_that_normal_theory_gives():
    band = statistics.spread(np.log(VALUES), 0, seed=1)[1]
    error = band.value * np.sqrt(2 / len(VALUES))
    assert band.error == pytest.approx(error, rel=0.2)
    assert band.high - band.low == pytest.approx(2 * 1.96 * error, rel=0.2)
    assert band.low < band.value < band.high


def test_samples_are_resampled_together():
    band = statistics.bootstrap(lambda a, b: a.std(-1) / b.std(-1), [2 * VALUES, VALUES], seed=1)
    assert (band.low, band.high) == (2, 2)


def test_extinct_runs_count_as_zeros():
    logs = np.array([-np.inf, -2000, -np.inf, -2000])
    assert statistics.relative(logs) == pytest.approx([0, 2, 0, 2])
    assert statistics.spread(logs, -2000, seed=1)[1].value == pytest.approx(1 / 3)


@pytest.mark.parametrize("logs", [[-3.0], [-np.inf, -np.inf]])
def test_no_spread_is_claimed_from_one_run_or_from_zeros(logs):
    assert np.isnan(statistics.spread(np.array(logs), np.nan, seed=1)[1]).all()


def test_a_run_without_an_interval_does_not_cover():
    low = np.array([-1001, -999, -np.inf, -1002])
    high = np.array([-999, -998, np.nan, -1001])
    assert statistics.coverage(low, high, -1000) == 0.25
    assert np.isnan(statistics.coverage(low, high, np.nan))


@pytest.mark.parametrize(
    "values", [VALUES, 1 + 1e-9 * VALUES, VALUES**200, VALUES * (VALUES > 1.2)]
)
def test_the_sums_give_the_bands_of_a_plain_bootstrap(values):
    with np.errstate(divide="ignore"):
        rstd, variance = statistics.spread(np.log(values), 0, seed=1)
    assert rstd == pytest.approx(statistics.bootstrap(statistics.rstd, [values], 1), 1e-4, 0)
    plain = statistics.bootstrap(lambda x: x.var(axis=-1, ddof=1), [values], seed=1)
    assert variance == pytest.approx(plain, 1e-4, 0)


def test_blocks_of_very_many_runs_give_a_band_of_the_same_width():
    values = np.random.default_rng(1).normal(1, 0.1, 54_321)
    band = statistics.spread(np.log(values), 0, seed=1)[1]
    assert band.error == pytest.approx(0.01 * np.sqrt(2 / len(values)), rel=0.15)

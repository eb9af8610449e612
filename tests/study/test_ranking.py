"""The ranking, on runs whose estimates are draws of a known variance."""

import numpy as np
import pandas as pd
import pytest
from made_up import results_of

from rarebench.study import doubts, ranking
from rarebench.study.presentation import cell_table, present
from rarebench.study.ranking.tables import short
from rarebench.study.tables import as_table

SEEDS = 400
P = np.exp(-18)
METHODS = "  - name: splitting\n  - name: i2s\n    alpha: [0.05, 0.1]\n"
# Keeping survivors has no theory.
RIVALS = "  - {name: i2s, resampling: keep_survivors, alpha: [0.1, 0.2, 0.3]}\n"
BRIDGE = "brownian_bridge\n    barrier: 3"
OWN = "import dataclasses, rarebench as rb\nm = dataclasses.replace(rb.models.gaussian_walk(1))"


def noisy(rstd, seed, mean=P):
    return mean * np.random.default_rng(seed).gamma(rstd**-2, rstd**2, SEEDS)


@pytest.fixture
def contest(load, tmp_path):
    """The study, its runs and its summary, if each cell had given these estimates."""
    (tmp_path / "own.py").write_text(OWN)

    def contest(*estimates, costs=1000, methods=RIVALS, model=BRIDGE, n=50, word="ok"):
        edits = [("brownian_bridge\n    barrier: [1, 1.5]", model), (METHODS, methods)]
        study = load(*edits, ("[50, 80]", str(n)), ("seeds: 6", f"seeds: {SEEDS}"))
        with np.errstate(divide="ignore"):
            summary, runs = results_of(study, np.log(estimates), costs=costs, status=word)
        return study, runs, summary

    return contest


def ranks_of(study, runs, summary, unit="cost"):
    ranks = ranking.rank(cell_table(summary, runs.log_estimate.values), runs, study.seed)
    return ranks[ranks.by == unit]


def test_work_is_relative_variance_times_effort(contest):
    result = contest(noisy(0.1, 1), noisy(0.2, 2), noisy(0.1, 3), costs=[1000, 250, 8000])
    summary, true = result[2], np.array([10, 10, 80])
    np.testing.assert_allclose(summary.work_cost, summary.rstd**2 * summary.cost)
    np.testing.assert_allclose(summary.work_seconds, summary.rstd**2 * summary.seconds)
    width = (summary.work_cost_high - summary.work_cost_low).values
    assert (abs(summary.work_cost - true) < width).all()
    np.testing.assert_allclose(width / true, 2 * 1.96 * np.sqrt(2 / SEEDS), rtol=0.3)

    ranks = ranks_of(*result)
    assert list(ranks.tied) == [True, True, False]
    assert (list(ranks.rank_low), list(ranks.rank_high)) == ([1, 1, 3], [2, 2, 3])
    assert ranks.ratio_low[2] < 8 < ranks.ratio_high[2]
    assert list(ranks_of(*result, "seconds")["rank"]) == [2, 3, 1]


def test_cells_are_compared_on_the_same_resamples(contest):
    same = noisy(0.3, 1)
    ranks = ranks_of(*contest(same, same, same, costs=[100, 101, 102]))
    assert list(ranks.tied) == [True, False, False]
    np.testing.assert_allclose(ranks.ratio_low, [1, 1.01, 1.02])


@pytest.mark.parametrize(
    ("estimates", "basis"),
    [
        (noisy(0.01, 4, mean=0.9 * P), "off_exact"),
        (noisy(0.01, 4, mean=60 * P), "off_exact"),
        (np.zeros(SEEDS), "extinct"),
        (np.resize([3 * P, 0, 0], SEEDS), "extinct"),
        (np.resize([P, P, np.nan], SEEDS), "exploded"),
    ],
)
def test_a_false_variance_does_not_win(contest, estimates, basis):
    result = contest(estimates, noisy(0.1, 2), noisy(0.5, 3), costs=[1, 1000, 1000])
    assert list(result[2].work_basis.values) == [basis, "measured", "measured"]
    assert result[2].work_cost.isnull()[0]
    np.testing.assert_array_equal(ranks_of(*result)["rank"], [np.nan, 1, 2])


def test_without_an_exact_answer_the_methods_check_each_other(contest):
    missed = noisy(0.01, 1, mean=P / 2)
    *_, summary = contest(missed, noisy(0.5, 2), missed, model="own.py:m")
    assert list(summary.work_basis.values) == ["below_others", "measured", "below_others"]


def test_the_bias_of_time_steps_is_not_held_against_a_precise_method(contest):
    means = (noisy(0.01, i, mean=P * share) for i, share in enumerate([0.95, 0.85, 0.5]))
    *_, summary = contest(*means, model=f"{BRIDGE}\n    scheme: euler\n    dt: 0.1")
    assert list(summary.work_basis.values) == ["measured", "below_others", "off_exact"]


def test_the_theory_stands_in_only_where_it_holds(contest):
    methods = "  - name: [crude, splitting]\n"
    *_, summary = contest(*np.zeros((4, SEEDS)), methods=methods, n=[20, 1000])
    assert list(summary.work_basis.values) == ["theory", "theory", "extinct", "theory"]
    assert summary.work_cost[0].item() == pytest.approx((1 / P - 1) / 20 * 1000)


def test_runs_far_steadier_than_the_theory_have_missed_the_tail(contest):
    *_, summary = contest(
        *[noisy(0.1, 1)] * 3, methods="  - name: splitting\n", n=[20, 1000, 20000]
    )
    assert list(summary.work_basis.values) == ["below_theory", "theory", "measured"]
    assert list(doubts.find(as_table(summary))) == ["below_theory", "below_theory", ""]


def test_runs_that_doubt_themselves_are_flagged(contest):
    result = contest(noisy(0.1, 1), noisy(0.5, 2), noisy(2, 3), word="few_ancestors")
    first, second, third, _ = ranking.matrix(ranks_of(*result), "cost").rows.brownian_bridge
    assert (first, second[-1], third) == ("**1?**", "?", "few_runs")


def test_a_method_with_no_variance_is_the_best(contest):
    result = contest(np.full(SEEDS, P), noisy(0.1, 2), np.full(SEEDS, np.nan))
    assert list(ranks_of(*result).ratio[:2]) == [1, np.inf]


@pytest.mark.parametrize("others", [noisy(0.1, 2), np.full(SEEDS, np.nan)])
def test_the_tables_and_figures_bear_stopped_runs(contest, tmp_path, others):
    methods = "  - name: crude\n  - {name: i2s, resampling: residual, alpha: [0.1, 0.2]}\n"
    study, runs, summary = contest(0 * others, np.full(SEEDS, np.nan), others, methods=methods)
    present(study, summary, runs, tmp_path / "figures", tmp_path / "tables")
    assert (tmp_path / "figures" / "ranking_by_seconds.pdf").exists()
    assert len(pd.read_csv(tmp_path / "tables" / "ranking.csv")) == 6
    lines = (tmp_path / "tables" / "ranking_by_cost.md").read_text("utf-8").splitlines()
    entries = [line.split("|")[2].strip() for line in lines[4:7]]
    ratio = (1 / P - 1) / 50 / summary.rstd[2].item() ** 2
    assert entries == (
        ["exploded"] * 3 if np.isnan(ratio) else [f"{short(ratio)}†", "exploded", "**1**"]
    )


def test_numbers_are_written_in_two_digits():
    assert list(map(short, [1, 1.54, 236, 9960, 3.14e6, 2e-5])) == (
        ["1", "1.5", "240", "1.0e4", "3.1e6", "2.0e-5"]
    )

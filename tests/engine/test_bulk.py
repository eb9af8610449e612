import time

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from support import seeded

import rarebench as rb
from rarebench import models
from rarebench.engine import bulk
from rarebench.engine.processes import stepping_process
from rarebench.engine.recycling import Recycler
from rarebench.engine.run import BATCH, Run
from rarebench.engine.threads import Pool, Team


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("n", [0, 5, bulk.PART + 1, 3 * bulk.PART + 77])
def test_operations_in_parts_are_numpys(n, threads):
    rng = np.random.default_rng(n)
    table, indices = rng.random((n, 3)), rng.permutation(n)
    a, b, _ = table.T

    def check():
        team.join()
        assert np.array_equal(bulk.take(table, indices), table[indices])
        assert np.array_equal(bulk.take(a, indices), a[indices])
        assert np.array_equal(bulk.within(a, 0.2, 0.7), np.flatnonzero((a >= 0.2) & (a <= 0.7)))
        assert np.array_equal(bulk.plus(a, 3.0, b), a + 3 + b)
        assert np.array_equal(bulk.minus(a, b, 3.0), a - b - 3)
        assert np.array_equal(bulk.each(np.hypot, a, b), np.hypot(a, b))

    with Pool(1) as pool, Team(threads) as team:
        pool.submit(check).result()


@pytest.mark.parametrize("width", [1, 2, 4, 5, 8, 11])
def test_rows_of_any_width_are_taken_whole(width):
    table = np.random.default_rng(0).integers(2**64, size=(500, width), dtype=np.uint64)
    indices = np.random.default_rng(1).integers(500, size=5000)
    assert np.array_equal(bulk.take(table, indices), table[indices])
    assert np.array_equal(bulk.take(table, indices - 500), table[indices])
    with pytest.raises(IndexError):
        bulk.take(table, indices + 1)


@seeded
@given(st.lists(st.integers(0, 11), min_size=1, max_size=12))
def test_taking_in_place(indices):
    before = np.arange(36.0).reshape(12, 3)
    table = before.copy()
    assert bulk.take_in_place(table, np.array(indices)) == (indices == sorted(indices))
    if indices != sorted(indices):
        assert np.array_equal(table, before)
        assert bulk.take_in_place(table, np.sort(indices))
    assert np.array_equal(table[: len(indices)], before[sorted(indices)])


def test_a_run_whose_table_is_overwritten_is_right():
    model = models.mm1_queue(4)
    run = rb.estimate(model, "weighted_ensemble", n=bulk.FAR + 1, seed=1, bins=[2, 3], every=3)
    error = (run["ci_high"] - run["ci_low"]).item() / 4
    assert abs(run["estimate"].item() - rb.theory.probability(model)) < 4 * error
    assert error < 0.01 * run["estimate"].item()


def test_the_descending_order():
    values = np.r_[1e6 + np.random.default_rng(0).normal(size=3000), -np.inf, 0, 0]
    order = bulk.descending(values)
    assert np.array_equal(np.sort(order), np.arange(len(values)))
    assert np.array_equal(values[order], np.sort(values)[::-1])


def test_a_team_gives_results_in_order_and_then_the_first_error():
    def task(k):
        time.sleep(0.002 * (k % 3))
        if k >= 8:
            raise IndexError(k)
        return k

    with Team(3) as team:
        results = team.map(task, range(20))
        assert [next(results) for _ in range(8)] == list(range(8))
        with pytest.raises(IndexError, match="8"):
            next(results)


def test_memory_is_used_again_only_when_no_view_of_it_is_left():
    recycler = Recycler()
    array = recycler.empty((1000, 4), float)
    address, view = array.ctypes.data, array[10:, 2]
    del array
    other = recycler.empty((1000, 4), float)
    assert not np.shares_memory(other, view)
    del view
    assert recycler.empty((4100,), np.int64).ctypes.data == address


def test_an_attempt_is_an_advance_of_copies():
    process, n = stepping_process(models.ornstein_uhlenbeck(3, horizon=0.1)), 2 * BATCH + 5
    with Team(3) as team:
        whole, batched = Run(1, 0, Team(1)), Run(1, 0, team)
        source = process.placed(np.linspace(0, 1, 100)[:, None])
        parents = np.random.default_rng(0).integers(100, size=n)
        copies, keys = source[parents], whole.new_keys(n)
        whole.advance(process, copies, 0.8, keys=keys)
        passed, their_parents, their_keys = batched.attempt(process, source, parents, 0.8)
    expected = copies.peak >= 0.8
    assert 0.1 < expected.mean() < 0.9
    assert np.array_equal(passed.table, copies.table[expected])
    assert np.array_equal(their_parents, parents[expected])
    assert np.array_equal(their_keys, keys[expected])
    assert batched.cost == whole.cost


@pytest.mark.parametrize("method", ["i2s", "ips", "ams", "weighted_ensemble", "sis"])
def test_a_run_in_many_parts_is_right_and_the_same_on_any_threads(method):
    model, n = models.gaussian_walk(5, steps=4), 2 * bulk.PART + 1001
    one, three = (rb.estimate(model, method, n=n, seed=1, threads=k).squeeze() for k in (1, 3))
    xr.testing.assert_identical(one.drop_vars("seconds"), three.drop_vars("seconds"))
    error = float(one["ci_high"] - one["ci_low"]) / 4
    assert abs(one["estimate"] - special.ndtr(-2.5)) < 4 * error < 0.1 * one["estimate"]

import time

import numpy as np
import pytest

from rarebench.engine import bulk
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

import numpy as np
import pytest
from scipy import stats

from rarebench.engine.normals import FEW, standard_normal


def test_the_draws_are_independent_standard_normals():
    rng = np.random.default_rng(1)
    z = np.concatenate([standard_normal(rng, (2001, 5)).ravel() for _ in range(100)])
    assert stats.kstest(z, "norm").pvalue > 1e-3
    assert len(np.unique(z)) == len(z)
    tail = 2 * stats.norm.sf(3.5) * len(z)
    assert abs(np.count_nonzero(abs(z) > 3.5) - tail) < 4 * tail**0.5
    # Neighbouring lanes, successive draws of a lane, successive blocks, and calls of the function.
    for lag in (1, 64, 128, 1024, 10005):
        for values in (z, z * z):
            assert abs(np.corrcoef(values[:-lag], values[lag:])[0, 1]) < 4 / len(z) ** 0.5


@pytest.mark.parametrize("shape", [(0, 3), (FEW,), (FEW + 1,), (1001, 7)])
def test_the_generator_decides_every_entry(shape):
    first, again, other = (standard_normal(np.random.default_rng(s), shape) for s in (1, 1, 2))
    assert first.shape == shape
    assert (first == again).all() and (first != other).all()

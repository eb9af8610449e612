"""Tilted noise, learned or given, against exact answers."""

import math

import pytest
from support import assert_unbiased, ornstein_uhlenbeck, tandem_queue

import rarebench as rb


@pytest.mark.parametrize("method", ["importance_sampling", "sis"])
@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (rb.models.brownian_bridge(3, dt=0.02), math.exp(-18)),
        (ornstein_uhlenbeck(4), 8.318954e-8),
        (tandem_queue(12), 1.860151e-8),
    ],
)
def test_learned_tilt(model, exact, method):
    assert_unbiased(rb.estimate(model, method, n=2000, replicates=10, seed=1), exact, 0.02)

"""Products with a constant matrix are written as loops. Their values must stay as they were."""

import math

import numpy as np
import pytest
from support import diffusion, in_lanes

from rarebench.engine.compiled import Compiled
from rarebench.engine.compiler.expression import call, select
from rarebench.engine.compiler.kernel import load
from rarebench.engine.compiler.products import products_in
from rarebench.engine.run import Run
from rarebench.engine.threads import Team

D = 31
A, B = np.random.default_rng(1).normal(size=(2, D, D))


def by_hand(x):
    rows = []
    for i in range(D):
        row = -2 * x[i]
        for j in range(D):
            row += x[j] * A[i, j]
        rows.append(row + 3 * x[i - 1])
    return rows


def in_layers(x):
    tanh = np.tanh if x.dtype == float else np.frompyfunc(lambda v: call("tanh", v), 1, 1)
    return B[:17] @ tanh(A @ x)


@pytest.mark.parametrize(
    ("function", "rows"),
    [(lambda x: A @ x, D), (lambda x: x @ A + B @ x, 2 * D), (by_hand, D), (in_layers, D + 17)],
)
def test_a_product_is_found_and_keeps_its_value(function, rows):
    assert len(products_in(list(function(np.array([load(j) for j in range(D)]))))) >= rows - 2
    points = np.random.default_rng(2).normal(size=(70, D))
    found = in_lanes(lambda *x: list(function(np.array(x))), *points.T)
    np.testing.assert_allclose(found, [function(x) for x in points], rtol=0, atol=1e-12)


def test_an_entry_that_a_row_lacks_cannot_spoil_it():
    def triangular(*x):
        x = [*x[:20], *(select(v > 0, math.inf, v) for v in x[20:])]
        return [A[i, : i + 1] @ np.array(x[: i + 1]) for i in range(D)]

    points = np.random.default_rng(2).normal(size=(70, D))
    found = in_lanes(triangular, *points.T)[:, :20]
    np.testing.assert_allclose(found, points[:, :20] @ np.tril(A[:20, :20]).T, atol=1e-12)


@pytest.mark.parametrize("sigma", [B, np.tril(B)])
def test_a_step_with_dense_matrices(sigma):
    def stepped(matrix):
        model = diffusion(
            drift=lambda x, t: A @ np.array(x),
            diffusion=lambda x, t: matrix,
            start=tuple(np.linspace(-1, 1, D)),
            dt=0.01,
            threshold=1e9,
        )
        process, run = Compiled(model), Run(1, 0, Team(1))
        particles = process.start(70, run.rng)
        run.advance(process, particles, until=1)
        assert process.kernel.source.count("fmuladd") < 40 * D
        return particles.state - model.start - 0.01 * A @ model.start

    np.testing.assert_allclose(stepped(sigma), stepped(np.ones(D)) @ sigma.T, atol=1e-12)

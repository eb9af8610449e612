import math

import numpy as np
import pytest
from support import chain, diffusion, gamblers_ruin

import rarebench as rb


def test_euler_takes_its_coefficients_at_the_steps_start():
    model = diffusion(
        drift=lambda x, t: (t, x[0]),
        diffusion=lambda x, t: (0, 0),
        start=(1, 0),
        dt=0.5,
        horizon=1.4,
        score=lambda x, t: x[1] - t,
    )
    path = rb.simulate(model, 1).isel(path=0)
    assert path["time"].values.tolist() == [0, 0.5, 1, 1.5]
    assert path["state"].values.tolist() == [[1, 0], [1, 0.5], [1.25, 1], [1.75, 1.625]]
    assert path["score"].values.tolist() == [0, 0, 0, 0.125]


def test_a_chains_time_counts_its_steps():
    schedule = [5, -3, 1]
    paths = rb.simulate(chain(step=lambda x, t, z, u: (schedule[t],), horizon=3), 2)
    assert paths["state"][1, :, 0].values.tolist() == [0, *schedule]


def test_matrix_noise_has_its_covariance():
    sigma, n = np.array([[1, 0, 0.5], [-1, 2, 0]]), 20_000
    model = diffusion(
        drift=lambda x, t: (0, 0), diffusion=lambda x, t: sigma, start=(0, 0), dt=0.1, threshold=99
    )
    ends, exact = rb.simulate(model, n, seed=1)["state"][:, -1].values, sigma @ sigma.T
    error = np.sqrt((np.outer(np.diag(exact), np.diag(exact)) + exact**2) / n)
    assert (abs(np.cov(ends.T) - exact) < 4 * error).all()


def test_paths_end_at_the_stop_or_the_event():
    model, exact = gamblers_ruin(0.5001, 4)
    paths = rb.simulate(model, 4000, seed=1)
    ends = [row[~np.isnan(row)][-1] for row in paths["score"].values]
    assert ends == [4 if hit else 0 for hit in paths["hit"].values]
    assert paths["hit"].mean() == pytest.approx(exact, abs=4 * math.sqrt(0.25 * 0.75 / 4000))


def test_a_score_that_only_numba_can_compile():
    paths = rb.simulate(chain(score=lambda x, t: int(x[0]) & 1), 5, seed=1)
    np.testing.assert_array_equal(paths["score"], paths["state"][..., 0].astype(int) & 1)


def test_steps_cut_paths_short_and_a_seed_repeats_them():
    first, second = (rb.simulate(rb.models.brownian_bridge(4), 3, seed=1, steps=5) for _ in "12")
    assert first["state"].shape == (3, 6, 1)
    assert first.identical(second)

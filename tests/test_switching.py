"""The switching diffusion: its law, its bad input, and the methods that were not made for it."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm
from support import assert_unbiased, in_lanes, seeded
from switching_support import PLANT, RATES, jumps, plant, two_noises

import rarebench as rb
from rarebench.engine.compiler.modal import by_mode
from rarebench.engine.processes import stepping_process
from rarebench.engine.switches import _exponential, picked

TABLE = np.array([[0, 1, 0], [3, 0, 2], [0, 0, 0]], float)


def crude(model, n=20_000):
    return rb.estimate(model, "crude", n=n, replicates=20, seed=1)


@pytest.mark.parametrize("varies", [False, True])
def test_the_mode_moves_by_the_exponential_of_the_rates(varies):
    # The step is so long that a rule of one switch at most would be far off.
    rates = {"rates": lambda x, t, mode: TABLE[mode] + x[0]} if varies else {}
    model, exact = jumps(TABLE, dt=0.1, **rates)
    assert_unbiased(crude(model), exact, precision=0.004)


def test_rates_follow_the_state_and_the_time_at_the_start_of_the_step():
    model, _ = jumps(
        [[0, 1], [0, 0]],
        drift=lambda x, t, mode: (2.0,),
        rates=lambda x, t, mode: (0, x[0] * t),
        dt=0.1,
    )
    hazard = sum(2 * (k / 10) ** 2 / 10 for k in range(10))
    assert_unbiased(crude(model), 1 - math.exp(-hazard), precision=0.003)


def test_x_moves_under_the_mode_with_which_the_step_began():
    model = plant(diffusion=lambda x, t, mode: (0.0,), rates=lambda x, t, mode: (5, 5, 5))
    paths = rb.simulate(model, 3, seed=1, steps=50)
    x, modes = paths["state"].values[..., 0], paths["mode"].values.astype(int)
    assert len(np.unique(modes)) == 3
    np.testing.assert_allclose(np.diff(x), (np.array([0, 1, 3])[modes] - x)[:, :-1] * 0.01)


def test_a_generator_can_be_given_with_its_diagonal():
    generator = TABLE - np.diag(TABLE.sum(axis=1))
    with_diagonal, _ = jumps(TABLE, rates=lambda x, t, mode: generator[mode])
    np.testing.assert_array_equal(
        crude(with_diagonal, 100)["estimate"], crude(jumps(TABLE)[0], 100)["estimate"]
    )


@pytest.mark.parametrize(
    "sigma",
    [
        lambda mode: 1 + (mode & 1),
        lambda mode: {0: 1.0, 1: 2.0}[mode],
        lambda mode: 2.0 if mode else 1.0,
        lambda mode: sum(1 for _ in range(mode + 1)),
    ],
)
def test_any_use_of_the_mode_stays_in_lanes(sigma):
    model = two_noises(0.2, 2, diffusion=lambda x, t, mode: (sigma(mode),))
    assert stepping_process(model).dynamics.diffusion._foreign is None
    exact = 2 * (0.8 * stats.norm.sf(2) + 0.2 * stats.norm.sf(1))
    assert_unbiased(crude(model), exact, precision=0.007)


def test_a_function_that_needs_numba():
    def rates(x, t, mode):
        count = 0
        while count < x[0]:
            count += 1
        return (0.0, 1.0 * count)

    model, exact = jumps([[0, 2], [0, 0]], rates=rates, start=(1.5,))
    assert_unbiased(crude(model, 2000), exact, precision=0.003)


@pytest.mark.parametrize(
    "method",
    "splitting i2s ips branching restart ams weighted_ensemble importance_sampling sis".split(),  # noqa: SIM905
)
def test_every_dynamic_method(method):
    model = two_noises(0.1, 4, rates=lambda x, t, mode: (0, 0), dt=0.05)
    exact = 2 * (0.9 * stats.norm.sf(4) + 0.1 * stats.norm.sf(2))
    assert_unbiased(rb.estimate(model, method, n=2000, replicates=30, seed=1), exact, 0.05)


@pytest.mark.parametrize("method", ["importance_sampling", "sis"])
def test_a_learned_tilt_forces_switches(method):
    model, exact = jumps([[0, 1e-3, 0], [2, 0, 1e-3], [0, 0, 0]], dt=0.1)
    assert_unbiased(rb.estimate(model, method, n=2000, replicates=12, seed=1), exact, 0.05)


def test_the_long_run_fraction():
    model, _ = jumps([[0, 1, 0], [4, 0, 1], [0, 4, 0]], horizon=None, monitor="steady", dt=0.05)
    assert_unbiased(
        rb.estimate(model, "restart", n=1000, replicates=20, seed=1), 1 / 21, precision=0.03
    )


def test_options_take_the_mode_too():
    model = two_noises(0.1, 4)
    exact = 2 * (0.9 * stats.norm.sf(4) + 0.1 * stats.norm.sf(2))
    for method, options in [
        ("splitting", {"importance": lambda x, t, mode: x[0] + mode}),
        ("i2s", {"potential": lambda k, x, t, mode: 1.0 + 0.1 * mode}),
        ("ips", {"log_potential": lambda x, t, mode: 0.5 * x[0] + mode}),
        ("importance_sampling", {"control": lambda x, t, mode: (2.0 * mode,)}),
    ]:
        runs = rb.estimate(model, method, n=3000, replicates=30, seed=1, **options)
        assert_unbiased(runs, exact, precision=0.05)
    with pytest.raises(TypeError, match=r"importance must take the arguments \(x, t, mode\)"):
        rb.estimate(model, "splitting", importance=lambda x, t: x[0])


def test_samples_have_the_mode_beside_the_state():
    model = two_noises(0.1, 6)
    paths = rb.trajectories(model, n=2000, seed=1)
    assert paths["state"].sizes["coordinate"] == 1
    assert (paths["mode"].isel(time=0) == 1).all()
    runs = rb.estimate(model, "splitting", n=500, seed=1, entrances=True)
    assert runs["entrance_mode"].dims == ("replicate", "stage", "particle")


@pytest.mark.parametrize("method", ["splitting", "ams", "weighted_ensemble"])
def test_a_run_that_misses_rare_modes_says_so(method):
    model = plant(2, rates=lambda x, t, mode: (1, 1e-9, 0) if mode < 2 else RATES[2])
    with pytest.warns(RuntimeWarning, match="mode 1 was never visited.*hybrid"):
        runs = rb.estimate(model, method, n=500, replicates=3, seed=1)
    assert runs["estimate"].max() < 1e-6 * PLANT[2]
    assert rb.summarize(runs)["status"] == "unvisited_modes"


def test_a_stray_visit_does_not_silence_the_warning():
    model = two_noises(0, 6, rates=lambda x, t, mode: (0, 1e-3), dt=0.02)
    with pytest.warns(RuntimeWarning, match="too seldom"):
        runs = rb.estimate(model, "splitting", n=2000, replicates=10, seed=1)
    assert (runs["status"] == "unvisited_modes").all()
    with pytest.warns(RuntimeWarning, match="too seldom"):
        assert rb.trajectories(model, n=2000, paths=5, seed=1)["status"] == "unvisited_modes"


@pytest.mark.parametrize(("method", "rare"), [("splitting", 1e-12), ("crude", 1e-5)])
def test_modes_too_rare_to_matter_raise_no_alarm(method, rare):
    with warnings.catch_warnings(action="error"):
        runs = rb.estimate(two_noises(rare, 2.5), method, n=2000, seed=1)
    assert runs["status"] == "ok"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rates": lambda x, t, mode: (0, -0.25, 0)}, "rate -0.25 from mode 0 to mode 1"),
        ({"rates": lambda x, t, mode: (1, 1, 1 - 3 * mode)}, "rate -2 from mode 1 to mode 2"),
        ({"rates": lambda x, t, mode: (0, 1 - t, 0)}, r"1.01, 0\) gives the rate -0.01"),
        ({"rates": lambda x, t, mode: (0, math.nan, 0)}, "rate nan"),
        ({"rates": lambda x, t, mode: (200, 1e-9, 0)}, "dt = 0.01 is too long.*mode 1 .* rate 200"),
        ({"rates": lambda x, t, mode: (60 * t, 1, 0)}, "dt = 0.01 is too long.*mode 1"),
        ({"rates": lambda x, t, mode: 1.0}, "one rate for each mode"),
        ({"rates": lambda x, t, mode: ((0, 1), (1, 0, 1))[mode]}, "length 2 in every mode"),
        ({"rates": lambda x, t, mode: (1, 1, 1, 1)}, r"drift\(.*, 3\) raises IndexError"),
        ({"rates": lambda x, t: (0, 1, 0)}, r"rates must take the arguments \(x, t, mode\)"),
        ({"score": lambda x, t: x[0]}, r"score must take the arguments \(x, t, mode\)"),
        ({"drift": lambda x, t, mode: (0.0, 0.0)}, "tuple of length 1"),
        ({"start_mode": 3}, "start_mode"),
        ({"start_mode": -1}, "start_mode"),
        ({"start_mode": (0.5, 0.5)}, "3 modes"),
        ({"start_mode": (0.5, 0.2, 0.1)}, "add up to 1"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rb.estimate(plant(**changes), "crude", n=100, seed=1)


@seeded
@given(st.lists(st.sampled_from([0, 1e-30, 1e-9, 0.01, 0.15]), min_size=16, max_size=16))
def test_the_exponential_is_a_law_that_keeps_its_small_entries(entries):
    rates = np.reshape(entries, (4, 4)) * (1 - np.eye(4))
    generator = rates - np.diag(rates.sum(axis=1))
    matrix = _exponential(generator)
    np.testing.assert_allclose(matrix, expm(generator), atol=1e-14)
    assert (matrix >= rates * math.exp(-0.5)).all()


def test_picking_never_gives_a_mode_of_no_chance():
    chances = [0, 0.25, 0, 0, 0.5, 0.25, 0, 0, 0, 0]
    u = (np.arange(1000) + 0.5) / 1000
    modes = in_lanes(lambda u: picked(chances, u), u)
    np.testing.assert_array_equal(np.bincount(modes.astype(int), minlength=10) / 1000, chances)
    looked_up = in_lanes(lambda mode: by_mode(chances, mode), np.r_[modes, math.nan, 1e9])
    np.testing.assert_array_equal(looked_up[:-2], np.array(chances)[modes.astype(int)])

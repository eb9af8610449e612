"""The three variants of `hybrid`, against exact answers."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm
from support import assert_unbiased, diffusion
from switching_support import PLANT, jumps, plant, two_noises

import rarebench as rb
from rarebench.engine.forcing import Forced
from rarebench.methods.hybrid.groups import groups_of

VARIANTS = ["per_mode", "marginal", "aggregate"]
both_kernels = pytest.mark.parametrize("variant", VARIANTS[:2])
tail = stats.norm.sf


def hybrid(model, variant, n=2000, replicates=20, **options):
    return rb.estimate(
        model, "hybrid", n=n, replicates=replicates, seed=1, variant=variant, **options
    )


@pytest.mark.parametrize(("variant", "threshold"), list(zip(VARIANTS, (3, 4, 2), strict=True)))
def test_the_reference_plant(variant, threshold):
    runs = hybrid(plant(threshold), variant, replicates=12)
    assert_unbiased(runs, PLANT[threshold], precision=0.06)
    assert (runs["status"] == "ok").all()


@pytest.mark.parametrize("variant", VARIANTS)
def test_three_failures_against_quick_repairs(variant):
    model, exact = jumps([[0, 1e-3, 0, 0], [10, 0, 1e-3, 0], [0, 10, 0, 1e-3], [0, 0, 0, 0]])
    assert_unbiased(hybrid(model, variant), exact, precision=0.03)


@both_kernels
def test_several_switches_in_one_step(variant):
    model, exact = jumps([[0, 1e-5, 0], [0.9, 0, 1e-5], [0, 0, 0]], dt=0.5)
    assert_unbiased(hybrid(model, variant, n=20_000), exact, precision=0.02)


@both_kernels
def test_a_rare_rate_that_is_on_for_a_while(variant):
    model, _ = jumps([[0, 1], [0, 0]], rates=lambda x, t, mode: (0, 1e-9 * (0.29 < t < 0.49)))
    assert_unbiased(hybrid(model, variant), 0.2e-9, precision=0.02)


@both_kernels
def test_no_path_is_forced_where_it_cannot_go(variant):
    model, _ = jumps(
        [[0, 1], [0, 0]],
        rates=lambda x, t, mode: (0, 1e-6 * (t > 0.49)),
        drift=lambda x, t, mode: (math.sqrt(t - 0.49) if mode else 0.0,),
        monitor="final",
    )
    assert_unbiased(hybrid(model, variant), 0.5e-6, precision=0.02)


@both_kernels
def test_motion_without_noise(variant):
    """A tank fills only while a valve is stuck, and must do so for 11 steps on end."""
    rates = np.array([[-1e-7, 1e-7], [4, -4]])
    model = plant(
        1.05,
        drift=lambda x, t, mode: (1.0 if mode else -10 * x[0],),
        diffusion=lambda x, t, mode: (0.0,),
        rates=lambda x, t, mode: rates[mode],
        dt=0.1,
        horizon=3,
    )
    (_, sticks), (_, stays) = expm(rates * 0.1)
    assert_unbiased(hybrid(model, variant), 19 * sticks * stays**10, precision=0.03)


@both_kernels
def test_the_share_of_each_mode(variant):
    parts = 2 * np.array([(1 - 1e-3) * tail(4), 1e-3 * tail(2)])
    runs = hybrid(two_noises(1e-3, 4), variant, n=5000, replicates=30)
    for mode, part in enumerate(parts):
        own = runs["estimate"] * runs["mode_share"].sel(mode=mode)
        assert_unbiased({"estimate": own}, part, precision=0.04)


@both_kernels
def test_a_path_that_has_not_crossed_tells_of_its_mode(variant):
    exact = tail(1) + tail(0.5)
    assert_unbiased(hybrid(two_noises(0.5, 1, dt=0.25), variant, n=20_000), exact, 0.002)


@both_kernels
def test_a_payoff_at_the_horizon(variant):
    model = two_noises(1e-4, 4, monitor="final", payoff=lambda x, t, mode: 1 + 9 * mode)
    exact = (1 - 1e-4) * tail(4) + 1e-3 * tail(2)
    assert_unbiased(hybrid(model, variant, n=5000), exact, precision=0.04)


@both_kernels
def test_a_start_that_is_a_hit_in_a_rare_mode(variant):
    model = two_noises(1e-6, 20, score=lambda x, t, mode: math.tanh(x[0]) + 30 * mode)
    assert_unbiased(hybrid(model, variant), 1e-6, precision=0.02)


@both_kernels
def test_paths_with_no_horizon(variant):
    table = np.array([[0, 1e-6, 1, 0], [2, 0, 0, 1e-4], [0, 0, 0, 0], [0, 0, 0, 0]])
    model, _ = jumps(
        table,
        dt=0.1,
        horizon=None,
        score=lambda x, t, mode: 3 * (mode == 3),
        stop=lambda x, t, mode: mode == 2,
    )
    assert_unbiased(hybrid(model, variant), 1e-6 * 1e-4 / 2, precision=0.04)


@both_kernels
def test_noises_of_changing_rank_and_an_event_that_depends_on_the_mode(variant):
    model = plant(
        1.2,
        drift=lambda x, t, m: (x[1] - x[0], m / 2 - x[1], 0.2 * (m == 1)),
        diffusion=lambda x, t, m: (
            (0.5 + 0.3 * m, 0),
            (0.3 * (m == 1), 0.4 * (m > 0)),
            (0.5 + 0.3 * m, 0),
        ),
        rates=lambda x, t, m: (1.0, min(x[0] ** 2, 2), 1.0 * (m == 1)),
        start=(0.0, stats.norm(), 0.0),
        start_mode=(0.6, 0.3, 0.1),
        dt=0.1,
        horizon=1,
        monitor="continuous",
        score=lambda x, t, m: x[0] + 0.2 * m,
        stop=lambda x, t, m: x[2] < 0.3 * m - 0.6,
    )
    plain = rb.estimate(model, "crude", n=500_000, replicates=4, seed=2)["estimate"].mean().item()
    error = math.sqrt(1 / plain / 2e6)
    assert_unbiased(hybrid(model, variant, n=10_000), plain, 0.01, allowance=4 * error)


@both_kernels
def test_a_stop_in_one_mode_before_a_final_score(variant):
    table = np.array([[-1, 1], [1, -1]])
    model, _ = jumps(table, stop=lambda x, t, m: m == 1, score=lambda x, t, m: 9, monitor="final")
    assert_unbiased(hybrid(model, variant), expm(table * 0.02)[0, 0] ** 49, precision=0.02)


@both_kernels
def test_a_payoff_that_lies_in_a_rare_mode(variant):
    payoff = {"payoff": lambda x, t, mode: (1, 1e10)[mode], "score": lambda x, t, mode: 9}
    model, chance = jumps([[0, 1e-9], [0, 0]], monitor="final", **payoff)
    assert_unbiased(hybrid(model, variant), 1 + 1e10 * chance, 0.02, allowance=1e-8)


@both_kernels
def test_an_event_in_the_tail_of_the_start(variant):
    sigma = {"diffusion": lambda x, t, mode: ((0.2, 3.0)[mode],), "start": (stats.norm(),)}
    model = two_noises(1e-6, 4.8, monitor="final", **sigma)
    exact = tail(4.8 / 1.04**0.5) + 1e-6 * tail(4.8 / 10**0.5)
    assert_unbiased(hybrid(model, variant), exact, precision=0.05)


def test_a_rate_that_rises_with_a_state_that_the_score_ignores():
    """The rate is tiny, so the chance is its mean summed over the steps."""
    model, _ = jumps(
        [[0, 1], [0, 0]],
        diffusion=lambda x, t, mode: (1.0,),
        rates=lambda x, t, mode: (0, 1e-20 * math.exp(4 * x[0])),
        dt=0.05,
    )
    exact = 1e-20 * 0.05 * np.exp(8 * 0.05 * np.arange(20)).sum()
    assert_unbiased(hybrid(model, "per_mode", n=10_000), exact, precision=0.08)


def test_a_rate_that_is_never_seen_on_is_reported():
    model = plant(
        1,
        start=(0.0, 0.0),
        drift=lambda x, t, mode: (0.0, 0.0),
        diffusion=lambda x, t, mode: (0.2, 0.2),
        rates=lambda x, t, mode: (0, 1.0 * (x[1] > 1.1)),
        horizon=1,
        dt=0.05,
    )
    with pytest.warns(RuntimeWarning, match="mode 1 was never visited.*importance"):
        assert hybrid(model, "per_mode", replicates=1)["status"] == "unvisited_modes"


def test_a_brief_mode_that_ends_in_the_stop():
    table = [[0, 1e-4, 0, 0.05], [0, 0, 1e-2, 1], [0, 0, 0, 0], [0, 0, 0, 0]]
    ends = {"score": lambda x, t, mode: 3 * (mode == 2), "stop": lambda x, t, mode: mode == 3}
    model, _ = jumps(table, dt=0.4, horizon=None, **ends)
    runs = hybrid(model, "per_mode", n=1000, replicates=8)
    assert_unbiased(runs, 1e-4 / 0.0501 * 1e-2 / 1.01, precision=0.08)


def components(failures, repair=2.0):
    """Each bit of the mode is a component that has failed. The event is that all have."""
    count = len(failures)
    table = np.zeros((2**count, 2**count))
    for mode, i in np.ndindex(2**count - 1, count):
        table[mode, mode ^ 1 << i] = repair if mode >> i & 1 else failures[i]
    return jumps(table, dt=0.05)


def test_modes_are_grouped_by_distance_and_rarity():
    model, exact = components([1e-3, 2e-3, 1e-3, 1e-6])
    group_of = groups_of(Forced(model), None, together=True)
    groups = {tuple(np.flatnonzero(group_of == g)) for g in group_of}
    assert groups == {(0,), (1, 2, 4), (8,), (3, 5, 6), (9, 10, 12), (7,), (11, 13, 14), (15,)}
    assert_unbiased(hybrid(model, "aggregate", n=4000, replicates=10), exact, precision=0.08)


def test_groups_of_the_user():
    model, exact = components([1e-3, 1e-3])
    runs = hybrid(model, "aggregate", groups=[[0], [1, 2], [3]])
    assert_unbiased(runs, exact, precision=0.03)
    assert (runs["status"] == "ok").all()


def test_a_mode_that_its_group_crowds_out_is_reported():
    with pytest.warns(RuntimeWarning, match="mode 1 was never visited.*group of its own"):
        runs = hybrid(two_noises(1e-6, 6), "aggregate", replicates=1, groups=[[0, 1]])
    assert runs["status"] == "unvisited_modes"


def test_a_score_that_is_flat_through_many_rare_switches():
    table = np.diag([1e-8] * 5, k=1)
    model, _ = jumps(table, dt=0.05, score=lambda x, t, mode: 5 * (mode == 5))
    assert_unbiased(hybrid(model, "per_mode", replicates=10), 1e-40 / 120, precision=0.1)


def test_it_is_the_default_and_repeats_on_any_threads():
    model = two_noises(1e-3, 4)
    alone = rb.estimate(model, "hybrid", n=20_000, seed=1, threads=1)
    together = rb.estimate(model, "hybrid", n=20_000, replicates=2, seed=1, threads=2)
    assert alone["estimate"][0] == together["estimate"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variant": "marginalise"}, "did you mean 'marginal'"),
        ({"groups": [[0], [1, 2]]}, 'groups are for variant="aggregate"'),
        ({"variant": "aggregate", "groups": [0, 1, 1]}, "list of lists"),
        ({"variant": "aggregate", "groups": [[0], [1]]}, "leaves out the mode 2"),
        ({"variant": "aggregate", "groups": [[0, 1], [1, 2]]}, "mode 1 twice"),
        ({"variant": "aggregate", "groups": [[0], [1, 2, 3]]}, "the modes are 0 to 2"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rb.estimate(plant(), "hybrid", **options)


def test_what_it_refuses():
    with pytest.raises(ValueError, match=r"has no modes.*splitting"):
        rb.estimate(diffusion(), "hybrid")
    with pytest.raises(ValueError, match="out of reach"):
        rb.estimate(two_noises(0.1, 2, score=lambda x, t, mode: math.tanh(x[0])), n=100, seed=1)

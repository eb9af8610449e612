"""Conditioning and control variates are unbiased, lower the variance, and keep honest intervals."""

import math

import pytest
from scipy import stats
from support import assert_unbiased, chain, diffusion, gamblers_ruin

import rarebench as rb

tail = stats.norm.sf
walk = rb.models.gaussian_walk


def last_step(threshold):
    return lambda x, t: math.erfc((threshold - x[0]) / math.sqrt(2)) / 2


def next_crossing(x, t):
    """Brownian motion passes 2 within the next 0.25."""
    return math.erfc((2 - x[0]) / math.sqrt(2 * 0.25))


def beyond(level):
    return {
        "control_variate": lambda x, t: x[0] >= level,
        "control_mean": tail(level / math.sqrt(10)),
    }


SHIFT = {"control": lambda x, t: (1.5,)}
CASES = {
    "last step": (walk(7), tail(7 / 10**0.5), "crude", {}, {"conditional": last_step(7)}),
    "each step": (
        diffusion(dt=0.25, threshold=2),
        2 * tail(2),
        "crude",
        {},
        {"conditional": next_crossing},
    ),
    "tilted last step": (
        walk(15),
        tail(15 / 10**0.5),
        "importance_sampling",
        SHIFT,
        {"conditional": last_step(15)},
    ),
    "variate": (walk(5), tail(5 / 10**0.5), "crude", {}, beyond(4.5)),
    "martingale": (
        *gamblers_ruin(0.45, 5),
        "crude",
        {},
        {"control_variate": lambda x, t: x[0] + 0.1 * t, "control_mean": 1},
    ),
    "tilted variate": (walk(15), tail(15 / 10**0.5), "importance_sampling", SHIFT, beyond(15.1)),
}


@pytest.mark.parametrize("case", CASES)
def test_unbiased_and_less_variable(case):
    model, exact, method, base, refinement = CASES[case]
    settings = {"n": 2000, "replicates": 300, "seed": 1, "threads": 1, **base}
    plain = rb.estimate(model, method, **settings)
    refined = rb.estimate(model, method, **settings, **refinement)
    assert_unbiased(refined, exact, precision=0.01)
    assert refined["estimate"].var() < 0.75 * plain["estimate"].var()
    covered = (refined["ci_low"] < exact) & (exact < refined["ci_high"])
    assert covered.mean() > 0.95 - 4 * math.sqrt(0.95 * 0.05 / 300)
    spread = (refined["ci_high"] - refined["ci_low"]).mean() / 3.92
    assert spread < 1.3 * refined["estimate"].std()


def test_the_coefficient_adds_no_bias_to_a_small_run():
    """Fitted on the paths that it corrects, it would be off by about a tenth here."""
    model = chain(monitor="final", threshold=-math.inf, payoff=lambda x, t: 10 + x[0] ** 2 + x[0])
    variate = {"control_variate": lambda x, t: x[0], "control_mean": 0}
    runs = rb.estimate(model, "crude", n=24, replicates=2000, seed=1, threads=1, **variate)
    assert_unbiased(runs, 20, precision=0.006)


def test_a_variate_that_has_not_yet_differed_leaves_an_interval():
    exact = tail(5 / 10**0.5)
    runs = rb.estimate(walk(5), "crude", n=500, replicates=100, seed=1, **beyond(4.97))
    assert ((runs["ci_low"] < exact) & (exact < runs["ci_high"])).mean() > 0.9


def test_conditioning_counts_a_start_in_the_event_once():
    model = diffusion(start=(stats.uniform(1, 2),), dt=0.25, horizon=0.25, threshold=2)
    runs = rb.estimate(model, "crude", replicates=20, seed=1, conditional=next_crossing)
    below = 2 * tail(2) + (stats.norm.pdf(0) - stats.norm.pdf(2))
    assert_unbiased(runs, (1 + below) / 2, precision=0.002)


def test_a_simulator():
    model = rb.Simulator(
        start=lambda rng: 0.0,
        step=lambda state, rng: state + rng.normal(),
        score=lambda state: state,
        threshold=3.0,
        horizon=2,
        monitor="final",
    )
    runs = rb.estimate(
        model,
        "crude",
        n=500,
        replicates=20,
        seed=1,
        threads=1,
        conditional=lambda state: math.erfc((3 - state) / math.sqrt(2)) / 2,
        control_variate=lambda state: state,
        control_mean=0,
    )
    assert_unbiased(runs, tail(3 / math.sqrt(2)), precision=0.05)
    with pytest.raises(ValueError, match="a simulator draws its own"):
        rb.estimate(model, "sis")


def test_crude_with_a_payoff():
    model = chain(monitor="final", threshold=1, payoff=lambda x, t: x[0])
    exact = math.sqrt(10) * stats.norm.pdf(1 / math.sqrt(10))
    assert_unbiased(rb.estimate(model, "crude", replicates=20, seed=1), exact, precision=0.005)


def test_crude_in_a_steady_state():
    model = rb.models.mm1_queue(3, monitor="steady")
    runs = rb.estimate(model, "crude", n=1000, replicates=20, seed=1)
    assert_unbiased(runs, 0.5**3, precision=0.02)
    with pytest.raises(ValueError, match="need paths that end"):
        rb.estimate(model, "crude", conditional=lambda x, t: 0.0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control_variate": lambda x, t: x[0]}, "give both"),
        ({"control_mean": 0.0}, "give both"),
        ({"control_variate": lambda x, t: x[0], "control_mean": math.nan}, "must be finite"),
        ({"control_variate": lambda x, t: math.inf, "control_mean": 0}, "must be finite"),
        ({"conditional": lambda x, t: x[0]}, "must be a chance"),
        ({"conditional": True}, "must be a function"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rb.estimate(walk(3), "crude", n=100, seed=1, **options)

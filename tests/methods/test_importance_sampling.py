"""Tilted noise, learned or given, against exact answers."""

import dataclasses
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from support import (
    assert_unbiased,
    chain,
    diffusion,
    gamblers_ruin,
    ornstein_uhlenbeck,
    tandem_queue,
)

import rarebench as rb
from rarebench.methods import ways

BOTH = ["importance_sampling", "sis"]
tail = stats.norm.sf
walk = rb.models.gaussian_walk


def assert_right(model, exact, method="importance_sampling", precision=0.05, runs=2, **options):
    """Within 4 standard errors, as the runs' own intervals give them. So those are tested too."""
    result = rb.estimate(model, method, n=10_000, replicates=runs, seed=1, threads=1, **options)
    widths = (result["log_ci_high"] - result["log_ci_low"]).values
    error = math.hypot(*widths) / 3.92 / runs
    assert (result["status"] == "ok").all()
    assert error < precision
    assert abs(result["estimate"].values.mean() / exact - 1) < 4 * error


def uniform_chain(step, uniforms=1, **changes):
    return chain(step=step, normals=0, uniforms=uniforms, **changes)


def two_uniform_tandem(x, t, z, u):
    """The second uniform is used only when the first does not pick an arrival."""
    if u[1] < 0.1:
        return x[0] + 1, x[1]
    if u[0] < 0.5:
        return (x[0] - 1, x[1] + 1) if x[0] > 0 else x
    return x[0], max(x[1] - 1, 0)


def embedded_tandem(x, t, z, u):
    """Its thresholds depend on the state."""
    first, second = 4 * (x[0] > 0), 2 * (x[1] > 0)
    event = u[0] * (1 + first + second)
    if event < 1:
        return x[0] + 1, x[1]
    return (x[0] - 1, x[1] + 1) if event < 1 + first else (x[0], x[1] - 1)


def racing_tandem(x, t, z, u):
    arrival = -math.log(u[0])
    first = -math.log(1 - u[1]) / 4 if x[0] > 0 else math.inf
    second = -math.log(u[2]) / 2 if x[1] > 0 else 1e9
    if arrival == min(arrival, first, second):
        return x[0] + 1, x[1]
    return (x[0] - 1, x[1] + 1) if first < second else (x[0], x[1] - 1)


def timed_race(x, t, z, u):
    """Counts the wins of the slow clock, and the time, which is independent of them."""
    slow, fast = -math.log(u[0]), -math.log(u[1]) / 3
    return x[0] + min(slow, fast), x[1] + (slow < fast)


def both_clocks(x, t, z, u):
    times = -math.log(u[0]), -math.log(u[1])
    return (x[0] + min(times) + max(times),)


def untraceable_walk(x, t, z, u):
    position = 0.0
    while position < x[0]:
        position += 1.0
    return (position + (1.0 if u[0] < 0.3 else -1.0),)


EMPTIES = {"start": (1, 0), "horizon": None, "stop": lambda x, t: x[0] + x[1] == 0}
RUIN, RUIN_CHANCE = gamblers_ruin(0.3, 22)
CLOUD = np.random.default_rng(0).normal(size=(5000, 1))
# The position after 20 steps of 0.05, whose speed is a Brownian motion.
DEGENERATE = {
    "drift": lambda x, t: (x[1], 0),
    "diffusion": lambda x, t: ((0,), (1,)),
    "start": (0, 0),
    "dt": 0.05,
    "monitor": "final",
    "threshold": 5.6 * math.sqrt(0.05**3 * sum(k * k for k in range(20))),
}
COMMON = {
    "exact bridge in long steps": (rb.models.brownian_bridge(3, dt=0.02), math.exp(-18)),
    "Ornstein–Uhlenbeck": (ornstein_uhlenbeck(4), 8.318954e-8),
    "tandem queue": (tandem_queue(12), 1.860151e-8),
    "payoff": (
        chain(monitor="final", threshold=-math.inf, payoff=lambda x, t: math.exp(1.5 * x[0])),
        math.exp(10 * 1.5**2 / 2),
    ),
}
OTHERS = {
    "degenerate noise": (diffusion(**DEGENERATE), tail(5.6)),
    "two sides": (diffusion(score=lambda x, t: abs(x[0]), threshold=5.8), 4 * tail(5.8)),
    "random start": (
        diffusion(start=(stats.norm(),), dt=0.1, monitor="final", threshold=8),
        tail(8 / math.sqrt(2)),
    ),
    "cloud": (diffusion(start=CLOUD, dt=0.1, threshold=8), 2 * tail(8 - CLOUD).mean()),
    "two uniforms": (
        uniform_chain(two_uniform_tandem, 2, score=lambda x, t: sum(x), threshold=25, **EMPTIES),
        4.042996e-15,
    ),
    "moving thresholds": (
        uniform_chain(embedded_tandem, score=lambda x, t: x[1], threshold=20, **EMPTIES),
        1.271566e-6,
    ),
    "exponential times": (
        uniform_chain(lambda x, t, z, u: (x[0] - math.log(1 - u[0]),), threshold=40),
        stats.gamma.sf(40, 10),
    ),
    "uniform steps": (
        uniform_chain(lambda x, t, z, u: (x[0] + u[0],), threshold=9),
        1 / math.factorial(10),
    ),
    "dice": (
        uniform_chain(lambda x, t, z, u: (x[0] + int(6 * u[0]),), threshold=49),
        11 / 6**10,
    ),
    "rare jumps": (
        uniform_chain(lambda x, t, z, u: (x[0] + (u[0] < 1e-5),), threshold=2),
        stats.binom.sf(1, 10, 1e-5),
    ),
    "untraceable step": (dataclasses.replace(RUIN, step=untraceable_walk), RUIN_CHANCE),
}


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize("case", COMMON)
def test_a_learned_tilt(case, method):
    assert_right(*COMMON[case], method, precision=0.015)


@pytest.mark.parametrize("case", OTHERS)
def test_a_learned_tilt_follows_the_model(case):
    assert_right(*OTHERS[case], runs=1)


@pytest.mark.parametrize("method", BOTH)
def test_a_probability_that_no_float_can_hold(method):
    run = rb.estimate(walk(140), method, n=20_000, seed=1)
    assert run["status"] == "ok"
    assert run["log_estimate"].item() == pytest.approx(stats.norm.logsf(140 / 10**0.5), abs=0.2)


RACES = {
    "the winner counts": (
        uniform_chain(racing_tandem, 3, score=lambda x, t: x[1], threshold=20, **EMPTIES),
        1.271566e-6,
    ),
    "its time counts too": (
        uniform_chain(timed_race, 2, start=(0, 0), score=lambda x, t: sum(x), threshold=14),
        stats.binom.pmf(range(11), 10, 0.25) @ stats.gamma.sf(14 - np.arange(11), 10, scale=0.25),
    ),
    "the loser counts": (uniform_chain(both_clocks, 2, threshold=50), stats.gamma.sf(50, 20)),
}


@pytest.mark.parametrize("case", RACES)
def test_racing_clocks(case):
    assert_right(*RACES[case], precision=0.015, runs=4)


# One side is far from the start, and the score falls on the way there.
LOPSIDED = diffusion(
    drift=lambda x, t: (1.0,),
    dt=0.05,
    monitor="final",
    score=lambda x, t: max(x[0] - 6.6, -4.6 - x[0]),
    threshold=0,
)
# Here the score shows no sign of the two sides.
HIDDEN = chain(
    step=lambda x, t, z, u: (x[1] ** 2, x[1] + z[0]),
    start=(0, 0),
    horizon=3,
    monitor="final",
    threshold=2 * 7**2,
)


@pytest.mark.parametrize(
    ("model", "exact", "method"),
    [
        (LOPSIDED, 2 * tail(5.6), "importance_sampling"),
        (HIDDEN, 2 * tail(7), "importance_sampling"),
        (diffusion(**DEGENERATE, score=lambda x, t: abs(x[0])), 2 * tail(5.6), "sis"),
    ],
)
def test_both_ways_to_the_event_are_found(model, exact, method):
    assert_right(model, exact, method, precision=0.06)


def test_a_pilot_that_two_sides_hold_still_tries_each():
    assert_right(HIDDEN, 2 * tail(7), runs=12)


@pytest.mark.parametrize(
    ("score", "method"),
    [
        (lambda x, t: max(abs(x[0]), x[1]), "importance_sampling"),
        (lambda x, t: 5.6 - 2 * min(5.6 - x[1], 5.6 - x[0], x[0] + 5.6), "sis"),
    ],
)
def test_a_way_that_starts_far_behind_is_found(score, method):
    """No plain path has x[0] as its score, yet that makes two thirds of the event."""
    model = diffusion(
        drift=lambda x, t: (0, 0),
        diffusion=lambda x, t: (1, 0.1),
        start=(0, 5.04),
        dt=0.05,
        score=score,
        threshold=5.6,
        monitor="final",
    )
    assert_right(model, 3 * tail(5.6), method, precision=0.03)


def drift_or_failure(x, t, z, u):
    return (x[0] + z[0] + 50 * (u[0] < 1e-9),)


def failures_or_common_cause(x, t, z, u):
    return (x[0] + (4 if u[1] < 1e-9 else 1 if u[0] < 1e-3 else -1),)


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (
            chain(step=drift_or_failure, uniforms=1, monitor="final", threshold=18),
            tail(18 / 10**0.5) + 1e-8,
        ),
        (
            uniform_chain(failures_or_common_cause, 2, start=(1,), horizon=3, threshold=4),
            # Three failures, or the common cause in two steps, or in the last after a failure.
            1e-9 + 2e-9 + 1e-9 * (1 - 0.999**2),
        ),
    ],
)
def test_a_failure_that_no_plain_path_meets_is_found(model, exact):
    assert_right(model, exact, precision=0.015)


def test_a_way_that_is_not_followed_shows_in_the_status(monkeypatch):
    monkeypatch.setattr(ways, "MOST_PILOTS", 1)
    runs = rb.estimate(HIDDEN, "importance_sampling", replicates=4, seed=1)
    halved = runs["estimate"] < 1.3 * tail(7)
    assert halved.any()
    assert (runs["status"][halved] != "ok").all()


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize(
    ("model", "exact", "options"),
    [
        (diffusion(threshold=5.5), 2 * tail(5.5), {"control": lambda x, t: (5.5,)}),
        (walk(18), tail(18 / 10**0.5), {"control": lambda x, t: ((18 - x[0]) / (10 - t),)}),
        (RUIN, RUIN_CHANCE, {"tilt": lambda x, t: ([(3, 7), (7, 3)],)}),
        (
            uniform_chain(lambda x, t, z, u: (x[0] - math.log(u[0]),), threshold=40),
            stats.gamma.sf(40, 10),
            {"tilt": lambda x, t: (0.25,)},
        ),
    ],
)
def test_a_given_tilt(model, exact, options, method):
    assert_right(model, exact, method, precision=0.012, runs=10, **options)


def test_the_tilt_of_zero_variance():
    def tilt(x, t):
        up, down = 0.3 * ((7 / 3) ** (x[0] + 1) - 1), 0.7 * ((7 / 3) ** (x[0] - 1) - 1)
        return ([(0.3, up), (0.7, down if x[0] > 1 else 0)],)

    runs = rb.estimate(RUIN, "importance_sampling", n=10, seed=1, tilt=tilt)
    assert runs["estimate"].item() == pytest.approx(RUIN_CHANCE, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("model", "exact", "options"),
    [
        (walk(15), tail(15 / 10**0.5), {"control": lambda x, t: (1.5,)}),
        (*gamblers_ruin(0.4, 4), {"tilt": lambda x, t: ([(4, 6), (6, 4)],)}),
        (
            uniform_chain(lambda x, t, z, u: (x[0] - math.log(u[0]),), threshold=14),
            stats.gamma.sf(14, 10),
            {"tilt": lambda x, t: (0.7,)},
        ),
        (*OTHERS["random start"], {}),
    ],
)
def test_self_normalised(model, exact, options):
    runs = 20 if options else 2
    assert_right(model, exact, runs=runs, precision=0.03, self_normalised=True, **options)


@pytest.mark.parametrize(("sides", "score"), [(1, lambda x, t: x[0]), (2, lambda x, t: abs(x[0]))])
def test_a_control_variate_that_reaches_beyond_a_tilt(sides, score):
    assert_right(
        chain(score=score, monitor="final", threshold=18),
        sides * tail(18 / 10**0.5),
        control_variate=lambda x, t: abs(x[0]) >= 17.9,
        control_mean=2 * tail(17.9 / 10**0.5),
    )


def test_resampling_mends_a_poor_control():
    """The control is a third of what is needed, and the potential does the rest."""
    exact, settings = tail(15 / 10**0.5), {"n": 2000, "replicates": 150, "seed": 1}
    plain = rb.estimate(walk(15), "importance_sampling", control=lambda x, t: (0.5,), **settings)
    resampled = rb.estimate(
        walk(15),
        "sis",
        control=lambda x, t: (0.5,),
        log_potential=lambda x, t: -(max(15 - x[0], 0) ** 2) / (2 * (11 - t)),
        **settings,
    )
    assert_unbiased(resampled, exact, precision=0.012)
    assert resampled["estimate"].std() < plain["estimate"].std() / 4


def test_a_control_that_is_far_too_strong_is_not_ok():
    runs = rb.estimate(
        walk(5), "importance_sampling", replicates=20, seed=1, control=lambda x, t: (2.0,)
    )
    assert (runs["status"] != "ok").all()


def test_resampling_does_not_hide_a_poor_tilt():
    """One large draw at any time makes the event, which no power of u can follow."""
    model = uniform_chain(lambda x, t, z, u: (u[0] ** -0.4,), horizon=20, threshold=4000)
    runs = rb.estimate(model, "sis", n=2000, replicates=6, seed=1)
    is_low = runs["ci_high"] < 20 * 4000**-2.5
    assert (runs["status"][is_low] == "ok").sum() <= 1


def test_replicates_share_a_kernel_and_nothing_else():
    def runs(**settings):
        return rb.estimate(RUIN, "importance_sampling", n=3000, seed=1, **settings)

    few, many = runs(replicates=2, threads=1), runs(replicates=4, threads=3)
    assert few["estimate"].values.tolist() == many["estimate"].values[:2].tolist()
    given = runs(tilt=lambda x, t: ([(3, 7), (7, 3)],))
    assert few["cost"].min() > 2 * given["cost"].item()  # the pilot counts


OVERLAPPING_REPLICATES = """
from threadpoolctl import threadpool_info
from rarebench.engine import blas, threads

def counts():
    return {library["num_threads"] for library in threadpool_info()}

before, first, second = counts(), threads.Pool(1), threads.Pool(1)
early, late = blas.single_threaded(), blas.single_threaded()
for _ in range(2):
    first.submit(early.__enter__).result()
    second.submit(late.__enter__).result()
    first.submit(early.__exit__, None, None, None).result()
    assert second.submit(counts).result() <= {1}
    second.submit(late.__exit__, None, None, None).result()
    assert counts() == before
    early, late = blas.single_threaded(), blas.single_threaded()
"""


def test_linear_algebra_has_one_thread_until_the_last_replicate_ends():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", OVERLAPPING_REPLICATES], env=environment, check=True)


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize("threshold", [-1, 0.5])
@pytest.mark.parametrize("n", [1, 2, 500])
def test_easy_events_and_tiny_runs(method, threshold, n):
    run = rb.estimate(diffusion(threshold=threshold, dt=0.25), method, n=n, replicates=3, seed=1)
    exact = min(2 * tail(threshold), 1)
    assert run["estimate"].mean() == pytest.approx(exact, rel=0.1 if n > 2 else 1)


@pytest.mark.parametrize(
    "model",
    [
        chain(score=lambda x, t: math.tanh(x[0]), threshold=2),
        chain(score=lambda x, t: 0.0),
        uniform_chain(lambda x, t, z, u: (x[0] + (u[0] < 0.5),), threshold=11),
        # Without a horizon, and with a score that rewards running away from the stop.
        dataclasses.replace(RUIN, score=lambda x, t: 1 - 1 / (1 + x[0]), threshold=2),
    ],
)
def test_an_unreachable_threshold(model):
    with pytest.raises(ValueError, match="out of reach"):
        rb.estimate(model, "importance_sampling", n=100, seed=1)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (walk(9), {"control": lambda x, t: 1.0}, "control must return a tuple of length 1"),
        (walk(9), {"control": lambda x, t: (math.sqrt(x[0]),)}, r"control\(.* raises ValueError"),
        (walk(9), {"control": 1.0}, "control must be a function"),
        (walk(9), {"tilt": lambda x, t: (1.0,)}, "tilt is for uniform draws"),
        (RUIN, {"control": lambda x, t: (1.0,)}, "control is for normal draws"),
        (RUIN, {"tilt": lambda x, t: (-1.0,)}, "a rate must be positive"),
        (RUIN, {"tilt": lambda x, t: ([(3, -7), (7, -3)],)}, "must not be negative"),
        (RUIN, {"tilt": lambda x, t: ([(3, 0), (7, 0)],)}, "or all zero"),
        (RUIN, {"tilt": lambda x, t: ((0.3, 0.7),)}, "pairs"),
        (walk(9), {"self_normalised": "yes"}, "True or False"),
        (chain(step=lambda x, t, z, u: x, normals=0), {}, "this chain has none"),
    ],
)
def test_bad_input(model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rb.estimate(model, "importance_sampling", n=100, seed=1, **options)

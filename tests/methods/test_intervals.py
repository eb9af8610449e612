"""A run's own interval holds the answer and is no wider than it need be, or its status says so."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import chain, seeded

import rarebench as rb
from rarebench import statuses
from rarebench.cli import main
from rarebench.engine.resampling import SCHEMES
from rarebench.engine.weights import weigh
from rarebench.estimation import run_replicates
from rarebench.methods import METHODS, intervals
from rarebench.methods.drift import Drift, drift_of
from rarebench.methods.suitability import objection


def assert_calibrated(runs, exact, widest=1.35):
    ok = (runs["status"] == "ok").values
    holds = ((runs["ci_low"] <= exact) & (exact <= runs["ci_high"])).values
    needed = 2 * 1.96 * runs["estimate"].std().item() / exact
    width = (runs["log_ci_high"] - runs["log_ci_low"]).median().item() / needed
    assert ok.mean() >= 0.9
    assert (ok & ~holds).mean() <= 0.05 + 3 * math.sqrt(0.05 * 0.95 / len(ok))
    assert 0.85 < width < widest


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *[("splitting", {"resampling": scheme}) for scheme in SCHEMES],
        ("ips", {}),
        ("ips", {"resampling": "multinomial"}),
        ("weighted_ensemble", {}),
        ("branching", {}),
    ],
)
def test_intervals_are_as_wide_as_the_spread_calls_for(method, options):
    queue = rb.models.mm1_queue(7)
    runs = rb.estimate(queue, method, n=1000, replicates=200, seed=1, threads=1, **options)
    assert_calibrated(runs, rb.theory.probability(queue))


def test_many_selections_do_not_widen_the_interval():
    """Paths that are all alike are selected 60 times, and then a coin decides."""
    coin = chain(step=lambda x, t, z, u: (z[0],), horizon=60, monitor="final", threshold=0)
    options = {"log_potential": lambda x, t: 0.1 * x[0], "resampling": "residual"}
    runs = rb.estimate(coin, "ips", n=400, replicates=150, seed=1, threads=1, **options)
    assert_calibrated(runs, 0.5, widest=1.5)  # a dozen families: Student's t alone gives 1.25


def test_a_misleading_score_is_not_ok():
    queue = rb.models.tandem_queue(20, arrival=1, service1=2, service2=4)
    runs = rb.estimate(queue, "splitting", n=60_000, replicates=15, seed=1)
    assert (runs["status"] == "ok").sum() <= 1 and (runs["status"] == "islands_disagree").any()


def parts_of(law, count, seed=1):
    return intervals.Parts(law.rvs(count, random_state=seed), count)


def test_a_heavy_tail_is_seen_before_it_lowers_the_effective_size():
    def status(shape, seed):
        tail = 0.05 * stats.pareto(1 / shape).rvs(20_000, random_state=seed).clip(max=2000)
        return intervals.independent(np.log(np.maximum(tail, 0.3))).status

    assert {status(0.4, seed) for seed in range(10)} == {"ok"}
    assert {status(1.0, seed) for seed in range(10)} == {"uneven_weights"}


@pytest.mark.parametrize("count", [300, 30_000])
@pytest.mark.parametrize("law", [stats.expon(), stats.geom(0.7), stats.bernoulli(0.4)])
def test_light_tails_and_ties_raise_no_doubt(law, count):
    assert {intervals.verdict(parts_of(law, count, seed)) for seed in range(20)} == {"ok"}


def test_the_interval_is_longer_on_the_side_of_the_skew():
    for values, sign in ([1.0] * 95 + [8.0] * 5, 1), ([1.0] * 95 + [0.01] * 5, -1):
        low, high, _ = intervals.independent(np.log(values))
        assert sign * ((low + high) / 2 - math.log(np.mean(values))) > 0


@seeded
@given(st.lists(st.floats(-800, 0) | st.just(-math.inf), min_size=1), st.floats(-2000, 0))
def test_an_interval_holds_its_estimate_at_any_scale(logs, shift):
    for interval_of in intervals.independent, intervals.by_tree:
        low, high, status = interval_of(np.array(logs) + shift)
        if max(logs) == -math.inf:
            assert status == "extinct" and math.isnan(high)
        else:
            assert -math.inf < low < np.logaddexp.reduce(logs) + shift - math.log(len(logs)) < high


@pytest.mark.parametrize("scheme", ["multinomial", "residual", "keep_survivors"])
def test_the_drift_of_a_scheme_is_the_variance_of_its_children(scheme):
    rng, n = np.random.default_rng(1), 100_000
    weights = weigh(rng.normal(0, 0.3, 60_000))
    children = np.bincount(SCHEMES[scheme](weights.relative, n, rng), minlength=60_000)
    measured = np.square(children - n * weights.relative / weights.total).sum() / n
    assert measured == pytest.approx(drift_of(scheme, weights, n), rel=0.03)


def test_drift_alone_makes_no_error():
    rng, n = np.random.default_rng(1), 300
    drift, equal = Drift(n), np.zeros(n)
    for _ in range(50):
        drift.select(weigh(equal), equal, rng.integers(n, size=n))
    drift.credit(np.arange(n), equal)
    assert abs(drift.errors()).max() < 1e-12


OUT_OF_REACH = {
    "chain": chain(step=lambda x, t, z, u: (math.tanh(z[0]),), horizon=3, threshold=2),
    "static": rb.models.never_fails(),
}


@pytest.mark.parametrize("kind", OUT_OF_REACH)
def test_an_extinct_run_never_claims_that_the_answer_is_zero(kind):
    model = OUT_OF_REACH[kind]
    for method in (m for m in METHODS if m != "auto" and not objection(model, m)):
        try:
            runs = run_replicates(model, method, {}, n=50, replicates=range(2), seed=1, threads=1)
        except ValueError as refusal:
            assert "out of reach" in str(refusal)
            continue
        for result in runs, rb.summarize(runs):
            assert (result["status"] == "extinct").all() and (result["ci_low"] == 0).all(), method
            assert not (result["ci_high"] <= 0).any(), method


def test_a_doubt_comes_with_its_advice(capsys):
    runs = rb.estimate(rb.models.mm1_queue(15), "splitting", n=50, seed=1)
    sentence = statuses.ADVICE["few_ancestors"]
    assert runs["status"].attrs == {"few_ancestors": sentence}
    assert rb.summarize(runs).advice == sentence
    assert rb.summarize(rb.estimate(rb.models.mm1_queue(2), "crude", seed=1)).advice == ""

    main(
        [
            "estimate",
            "mm1_queue",
            "--set",
            "threshold=15",
            "--method",
            "splitting",
            "--n",
            "50",
            "--seed",
            "1",
            "--json",
        ]
    )
    assert json.loads(capsys.readouterr().out)["advice"] == sentence


def test_all_advice_says_what_to_do():
    assert all(": " in sentence and "--" not in sentence for sentence in statuses.ADVICE.values())

"""`auto`, tolerances, budgets and the check at half the time step."""

import json
import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_unbiased, chain, diffusion, ornstein_uhlenbeck, seeded

import rarebench as rb
from rarebench import models
from rarebench.cli import main
from rarebench.engine.run import BudgetSpent, Run
from rarebench.engine.threads import Team
from rarebench.methods.auto import whole_paths
from rarebench.methods.auto.contest import Contest
from rarebench.methods.auto.series import Batch, Entrant, Usage, pooled
from rarebench.methods.goal import Goal
from rarebench.methods.half_step import halved
from rarebench.methods.outcome import Interval, Outcome


def euler_bridge(barrier):
    return diffusion(
        drift=lambda x, t: (-x[0] / (1 - t),), dt=1e-3, monitor="discrete", threshold=barrier
    )


def one_run(model, *method, **settings):
    return rb.estimate(model, *method, seed=1, **settings).isel(replicate=0)


def assert_meets(run, exact, rtol):
    """Within four standard errors, of which the tolerance is 1.96."""
    assert run["status"] == "ok"
    assert run["ci_high"] <= (1 + rtol) * run["estimate"]
    assert abs(run["log_estimate"] - math.log(exact)) < 4 / 1.96 * rtol


@pytest.mark.parametrize(
    ("model", "exact"), [(euler_bridge(4), 9.903350e-15), (ornstein_uhlenbeck(5), 7.931525e-12)]
)
def test_a_users_diffusion_is_checked_and_within_two_percent_in_1e8_steps(model, exact):
    run = one_run(model, rtol=0.02)
    assert_meets(run, exact, 0.02)
    assert run["cost"] < 1e8
    assert run["chosen"] in ("importance_sampling", "sis")
    assert "Checked by" in run["reason"].item()


KINDS = {
    "two-sided chain": lambda: chain(
        monitor="final",
        score=lambda x, t: abs(x[0]),
        threshold=15,
        exact=2 * stats.norm.sf(15 / math.sqrt(10)),
    ),
    "misleading tandem": lambda: models.tandem_queue(20, arrival=1, service1=2, service2=4),
    "payoff": lambda: models.exponential_walk(15, 1),
    "steady": lambda: models.mm1_queue(15, monitor="steady"),
    "switching": models.switching_diffusion,
    "simulator": lambda: rb.Simulator(
        start=lambda rng: 1,
        step=lambda queue, rng: queue + (1 if rng.random() < 1 / 3 else -1),
        score=lambda queue: queue,
        stop=lambda queue: queue == 0,
        threshold=8,
        exact=1 / (2**8 - 1),
    ),
    "four regions": models.rp111,
    "stairs": models.stairs,
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_reaches_the_tolerance(kind):
    model = KINDS[kind]()
    assert_meets(one_run(model, rtol=0.1), rb.theory.probability(model), 0.1)


SUDDEN = {"step": lambda x, t, z, u: (z[0],), "horizon": 20, "threshold": 6}
WHOLE_PATHS = {
    "sudden": (SUDDEN, 20 * stats.norm.sf(6)),
    "uniforms": (
        {"step": lambda x, t, z, u: (1 / u[0],), "normals": 0, "uniforms": 1, "threshold": 1e7},
        1e-6,
    ),
    "start law": (
        {"start": (stats.norm(0, math.sqrt(6)),), "monitor": "final", "threshold": 18},
        stats.norm.sf(18 / 4),
    ),
    "start points": (
        {"start": np.array([[0.0], [3.0]]), "monitor": "final", "threshold": 16},
        stats.norm.sf([16, 13], scale=math.sqrt(10)).mean(),
    ),
    "stop": (
        {"step": lambda x, t, z, u: (z[0],), "stop": lambda x, t: x[0] < 0, "threshold": 4.5},
        (2 - 0.5**9) * stats.norm.sf(4.5),
    ),
}


@pytest.mark.parametrize("case", WHOLE_PATHS)
def test_subset_on_the_draws_of_whole_paths(case):
    changes, exact = WHOLE_PATHS[case]
    estimator = whole_paths.subset(chain(**changes))
    logs = [estimator(Run(1, i, Team(1)), 4000).log_estimate for i in range(30)]
    assert_unbiased(xr.Dataset({"estimate": ("run", np.exp(logs))}), exact, precision=0.06)


def test_an_event_that_one_step_makes_is_within_reach():
    assert_meets(one_run(chain(**SUDDEN), rtol=0.15), 20 * stats.norm.sf(6), 0.15)


def test_without_a_goal_the_estimate_is_that_of_a_fresh_run():
    model = models.mm1_queue(8)
    runs = rb.estimate(model, n=1000, replicates=50, seed=1)
    assert_unbiased(runs, rb.theory.probability(model), precision=0.015)
    assert {"level", "level_probability", "chosen", "reason"} <= set(runs)


def test_the_choice_depends_on_the_seed_and_the_index_alone(tmp_path):
    model = models.gaussian_walk(12)
    alone = rb.estimate(model, rtol=0.05, seed=3, threads=1).drop_vars("seconds")
    among = rb.estimate(model, rtol=0.05, seed=3, replicates=2, threads=2)
    for name in ("estimate", "ci_high", "cost", "chosen", "reason"):
        assert alone[name][0] == among[name][0]
    among.to_netcdf(tmp_path / "runs.nc")
    assert xr.load_dataset(tmp_path / "runs.nc")["reason"][0] == alone["reason"][0]


@pytest.mark.parametrize("method", ["crude", "splitting", "ams", "importance_sampling"])
def test_a_named_method_runs_to_a_tolerance(method):
    model = models.mm1_queue(8)
    run = one_run(model, method, rtol=0.03)
    assert_meets(run, rb.theory.probability(model), 0.03)
    assert "chosen" not in run


def test_stopping_at_a_tolerance_keeps_the_intervals_honest():
    model = models.mm1_queue(10)
    runs, exact = rb.estimate(model, "splitting", rtol=0.1, replicates=300, seed=1), 1 / (2**10 - 1)
    assert_unbiased(runs, exact, precision=0.004)
    missed = (runs["ci_low"] > exact) | (runs["ci_high"] < exact)
    assert missed.sum() <= stats.binom.ppf(0.999, 300, 0.05)


@pytest.mark.parametrize("method", ["auto", "splitting"])
def test_a_budget_ends_the_run_with_what_it_has(method):
    model = models.ornstein_uhlenbeck(4)
    run = one_run(model, method, rtol=1e-4, max_cost=3e7)
    assert run["status"] == "out_of_budget"
    assert 1.5e7 < run["cost"] <= 3e7
    error = (run["log_ci_high"] - run["log_estimate"]) / 1.96
    assert abs(run["log_estimate"] - math.log(8.318954e-8)) < 4 * error < 0.4


def test_a_budget_alone_is_used_up_and_leaves_the_status_alone():
    run = one_run(models.mm1_queue(10), "splitting", max_cost=1e6)
    assert run["status"] == "ok"
    assert 8e5 < run["cost"] <= 1e6


@pytest.mark.parametrize("budget", [{"max_cost": 10}, {"max_seconds": 1e-9}])
def test_a_budget_that_ends_in_the_first_pilot_gives_no_number(budget):
    runs = rb.estimate(models.ornstein_uhlenbeck(4), rtol=0.1, seed=1, **budget)
    assert math.isnan(runs["estimate"].item())
    assert rb.summarize(runs)["status"] == "out_of_budget"


@pytest.mark.parametrize("max_calls", [3000, 9000, 20_000, 60_000])
def test_max_calls_holds_over_all_the_methods_and_their_errors_add_up(max_calls):
    calls = []

    def score(x):
        calls.append(values := np.where(x[:, 1] > 2, np.nan, x[:, 0]))
        return values

    model = rb.Static(
        inputs=[stats.norm()] * 2, score=score, threshold=4, vectorized=True, on_error="safe"
    )
    run = one_run(model, rtol=0.002, max_calls=max_calls)
    assert run["status"] == "out_of_budget"
    assert run["cost"] == len(values := np.concatenate(calls)) <= max_calls
    assert run["errors"] == np.isnan(values).sum()


def test_max_cost_holds_for_a_static_models_first_batch():
    run = one_run(rb.Static(inputs=[stats.norm()], score=lambda x: x[0], threshold=2), max_cost=600)
    assert run["cost"] <= 600
    assert run["ci_low"] < stats.norm.sf(2) < run["ci_high"]


@pytest.mark.parametrize("method", ["auto", "crude", "importance_sampling", "cross_entropy"])
def test_a_budget_ends_although_recurring_points_cost_nothing(method):
    dice = [stats.randint(1, 7)] * 4
    model = rb.Static(inputs=dice, score=lambda x: x.sum(axis=1), threshold=24, vectorized=True)
    run = one_run(model, method, max_cost=20_000)
    assert run["cost"] <= 20_000 + 6**4  # the most that one block can cost
    assert one_run(model, method, rtol=0.01, max_calls=20_000)["cost"] <= 20_000
    error = (run["log_ci_high"] - run["log_estimate"]) / 1.96
    assert abs(run["log_estimate"] + math.log(6**4)) < 4 * error < 0.5


def test_crude_goes_on_while_its_largest_batches_have_no_hit():
    model = rb.Static(
        inputs=[stats.norm()], score=lambda x: x[:, 0], threshold=4.8, vectorized=True
    )
    assert_meets(one_run(model, "crude", rtol=0.7), stats.norm.sf(4.8), 0.7)


def test_the_end_of_the_budget_is_no_failure_of_subset_on_whole_paths():
    run = Run(1, 0, Team(1))
    run.max_cost = 100
    with pytest.raises(BudgetSpent):
        whole_paths.subset(chain(**SUDDEN))(run, 1000)


def test_batches_of_a_model_with_many_inputs_fit_in_memory():
    sizes = []

    def estimator(run, n):
        sizes.append(n)
        return made_up("any", 1, 1).build()(run, n)

    model = rb.Static(inputs=[stats.norm()] * 2000, score=sum, threshold=1)
    Contest(model, [Entrant("any", lambda: estimator)], Goal(rtol=0.005))(Run(1, 0, Team(1)), 1000)
    assert 8 * 2000 * max(sizes) < 2**28 < 8 * 2000 * sum(sizes)


def test_trajectories_take_no_tolerance():
    with pytest.raises(ValueError, match="leave rtol out"):
        rb.trajectories(chain(), rtol=0.1)


def made_up(name, mean, variance, shifts=False, price=0, status="ok"):
    """A method whose runs are log-normal, and cost one step a particle."""

    def estimator(run, n):
        run.cost += n
        error = math.sqrt(variance / n)
        log = math.log(mean) + error * run.rng.standard_normal()
        return Outcome(log, Interval(log - 1.96 * error, log + 1.96 * error, status))

    return Entrant(name, lambda: estimator, price, shifts)


def contest(*entrants, replicate=0):
    race = Contest(models.linear(), list(entrants), Goal(rtol=0.02), explains=True)
    outcome = race(Run(1, replicate, Team(1)), 1000)
    texts = [outcome.records[name][1].item() for name in ("chosen", "reason")]
    return math.exp(outcome.log_estimate), outcome.interval.status, *texts


@pytest.mark.parametrize(("found", "winner"), [(1, "tilt"), (0.5, "plain")])
def test_the_check_passes_a_whole_tilt_and_notices_a_missing_half(found, winner):
    entrants = made_up("plain", 1e-9, 200), made_up("tilt", found * 1e-9, 1, shifts=True)
    results = [contest(*entrants, replicate=i) for i in range(200)]
    assert sum(chosen == winner for _, _, chosen, _ in results) >= 194


def test_a_tilt_that_no_method_can_check_says_so():
    doubtful = made_up("plain", 1e-10, 200, status="few_ancestors")
    estimate, status, chosen, reason = contest(doubtful, made_up("tilt", 1e-9, 1, shifts=True))
    assert (status, chosen) == ("unchecked", "tilt")
    assert estimate == pytest.approx(1e-9, rel=0.04)
    assert "plain gave few_ancestors" in reason


def test_a_check_that_finds_less_than_the_tilt_is_no_objection():
    low = made_up("misled", 1e-10, 20)
    _, status, chosen, reason = contest(low, made_up("tilt", 1e-9, 1, shifts=True))
    assert (status, chosen) == ("ok", "tilt")
    assert "misled found only" in reason


def test_a_way_that_both_the_tilt_and_the_score_hide_is_found():
    """The second coordinate shows in the score only when it is nearly there."""
    model = chain(
        step=lambda x, t, z, u: (x[0] + z[0], x[1] + z[1]),
        normals=2,
        start=(0.0, 0.0),
        monitor="final",
        score=lambda x, t: math.log(math.exp(x[0]) + math.exp(3 * (x[1] - 10))),
        threshold=15,
    )
    law, y = stats.norm(scale=math.sqrt(10)), np.linspace(-25, 15, 400_000, endpoint=False)
    by_first = law.pdf(y) @ law.sf(np.log(np.exp(15) - np.exp(3 * (y - 10)))) * (y[1] - y[0])
    assert_meets(one_run(model, rtol=0.1), by_first + law.sf(15), 0.1)


def test_a_winner_that_fails_in_the_last_run_gives_way():
    def fragile(run, n):
        if n == 5000:
            raise ValueError("the state is NaN")
        return made_up("tilt", 1e-6, 1).build()(run, n)

    entrants = [made_up("plain", 1e-6, 10), Entrant("tilt", lambda: fragile, shifts=True)]
    outcome = Contest(chain(), entrants, explains=True)(Run(1, 0, Team(1)), 5000)
    assert outcome.is_sound
    assert outcome.records["chosen"][1] == "plain"
    assert "tilt failed (the state is NaN)" in outcome.records["reason"][1].item()


def test_a_dear_pilot_is_not_made_for_nothing_and_a_failed_one_is_named():
    def broken():
        raise ValueError("the drift is NaN")

    cheap = made_up("plain", 1e-9, 1)
    assert "failed" not in contest(cheap, Entrant("dear", broken, price=100))[3]
    assert "free failed (the drift is NaN)" in contest(cheap, Entrant("free", broken))[3]


@seeded
@given(st.lists(st.tuples(st.integers(1, 10**6), st.floats(-3, 3)), min_size=2, max_size=6))
def test_pooling_is_the_mean_by_size_however_small_the_numbers(parts):
    def batch(n, log):
        return Batch(n, Outcome(log, Interval(log - 0.1, log + 0.1, "ok")), Usage())

    outcome = pooled([batch(n, log - 2000) for n, log in parts])
    sizes, logs = np.transpose(parts)
    mean = np.average(np.exp(logs), weights=sizes)
    assert outcome.log_estimate + 2000 == pytest.approx(math.log(mean), abs=1e-9)
    assert outcome.reach >= 0.1 / math.sqrt(len(parts)) * (1 - 1e-9)


def test_half_the_step_shows_the_error_against_continuous_time():
    bridge = euler_bridge(2)
    with pytest.warns(RuntimeWarning, match="time step's error is clearly"):
        runs = rb.estimate(bridge, "importance_sampling", n=20_000, half_step=True, seed=1)
    summary, truth = rb.summarize(runs), 2.931110e-4 / math.exp(-8) - 1
    reach = (summary["time_step_error_high"] - summary["time_step_error_low"]) / 2
    assert abs(summary["time_step_error"] - truth) < 2 * reach < 0.1
    assert runs["half_step_estimate"] > runs["estimate"]


def test_half_the_step_remakes_a_model_whose_coefficients_hold_dt():
    finer, direct = halved(models.parallel_routes(9, dt=0.04)), models.parallel_routes(9, dt=0.02)
    point = tuple(np.add(direct.start, 0.3))
    assert (finer.dt, finer.drift(point, 1)) == (direct.dt, direct.drift(point, 1))


@pytest.mark.parametrize("model", [models.gaussian_walk(5), models.brownian_bridge(2)])
def test_half_the_step_needs_a_time_step(model):
    with pytest.raises(ValueError, match="this model has none"):
        rb.estimate(model, half_step=True)


def test_the_command_line_tells_the_choice_and_the_time_steps_error(capsys):
    command = "estimate ornstein_uhlenbeck --set threshold=1.5 --rtol 0.05 --half-step --seed 1"
    main([*command.split(), "--json"])
    report = json.loads(capsys.readouterr().out)
    assert report["ci_high"] <= 1.05 * report["mean"]
    assert report["reason"].startswith(f"Chose {report['chosen']}")
    assert (
        report["time_step_error_low"] < report["time_step_error"] < report["time_step_error_high"]
    )
    main(command.split())
    assert {"choice", "time"} <= {line.split()[0] for line in capsys.readouterr().out.splitlines()}

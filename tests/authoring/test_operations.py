"""Users' methods: their estimates, their intervals, their options and their errors."""

import functools
import math
import time

import numpy as np
import pytest
import users_methods as methods
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import assert_unbiased, chain, diffusion, seeded

import rarebench as rb
from rarebench import authoring
from rarebench.authoring.cases import known_models
from rarebench.engine.run import Run
from rarebench.engine.threads import Team
from rarebench.estimation import check_request
from rarebench.methods.users import workshop

KNOWN = known_models()
WALK = KNOWN["gaussian_walk"]
SOUND = ["splitting", "in_time", "by_fractions", "doubling", "roulette", "piloted"]


def once(method, model=WALK, n=50, **options):
    return rb.estimate(model, method, n=n, seed=1, threads=1, **options)


def error_of(method, model=WALK, **options):
    with pytest.raises((ValueError, TypeError)) as caught:
        once(method, model, **options)
    return str(caught.value)


@pytest.mark.parametrize("method", SOUND)
@pytest.mark.parametrize("name", ["brownian_motion", "gaussian_walk"])
def test_methods_are_unbiased(method, name):
    runs = once(getattr(methods, method), KNOWN[name], n=2000, replicates=60)
    assert_unbiased(runs, rb.theory.probability(KNOWN[name]), precision=0.04)


@pytest.mark.parametrize("method", [methods.splitting, methods.in_time])
def test_on_a_simulator(method):
    model = KNOWN["jump_simulator"]
    assert_unbiased(once(method, model, n=400, replicates=30), model.exact, precision=0.08)


def test_on_a_switching_diffusion_with_a_selection_in_each_mode():
    # Only the mode of the first step and that of the second matter.
    stay, sigmas = (1 + math.exp(-0.4)) / 2, (1.0, 2.0)
    model = rb.SwitchingDiffusion(
        drift=lambda x, t, mode: (0.0,),
        diffusion=lambda x, t, mode: (sigmas[mode],),
        rates=lambda x, t, mode: (0.2, 0.2),
        start=(0.0,),
        dt=1.0,
        horizon=2.0,
        monitor="final",
        score=lambda x, t, mode: x[0],
        threshold=6.0,
    )

    def per_mode(run, n):
        particles = run.advance(run.start(n), until=1)
        assert particles.state.shape == (n, 1)
        assert (run.evaluate(lambda x, t, mode: mode, particles) == particles.mode).all()
        calm, wild = (particles[particles.mode == mode] for mode in (0, 1))
        calm, wild = (run.select(p, n // 2, log_potential=p.score) for p in (calm, wild))
        return run.advance(calm + wild)

    exact = (stay * math.erfc(6 / 4**0.5) + (1 - stay) * math.erfc(6 / 10**0.5)) / 2
    assert_unbiased(once(per_mode, model, n=50_000, replicates=60), exact, precision=0.03)


@pytest.mark.parametrize("resampling", ["systematic", "residual", "keep_survivors"])
def test_far_into_the_tail(resampling):
    queue = rb.models.mm1_queue(30)
    runs = once(methods.splitting, queue, n=2000, replicates=30, stages=30, resampling=resampling)
    assert_unbiased(runs, rb.theory.probability(queue), precision=0.04)


def test_splitting_so_written_is_the_built_in_one():
    model = rb.models.ornstein_uhlenbeck(3)
    own = once(methods.splitting, model, n=2000, replicates=3)
    built_in = once("splitting", model, n=2000, replicates=3, levels=np.linspace(0, 3, 7)[1:])
    assert own["cost"].equals(built_in["cost"])
    assert own["log_estimate"].values == pytest.approx(built_in["log_estimate"].values)


def test_a_payoff_counts_and_a_bare_number_is_refused():
    model = rb.models.exponential_walk(40, 0.5)
    runs = once(methods.in_time, model, n=2000, replicates=40)
    assert_unbiased(runs, rb.theory.probability(model), precision=0.02)
    assert "payoff" in error_of(lambda run, n: -1.0, model)


def test_importance_and_evaluate():
    def guided(run, n, *, height=lambda x, t: x[0] - 0.6 * t):
        particles = run.start(n, importance=height)
        for level in (0.5, 1.0):
            particles = run.advance(particles, level=level, until=5)
            expected = particles.state[:, 0] - 0.6 * particles.time
            assert run.evaluate(height, particles) == pytest.approx(expected)
            assert ((particles.peak >= level) | (particles.time == 5)).all()
            particles = run.select(particles, n, log_potential=0.3 * expected)
        return run.advance(particles)

    assert_unbiased(once(guided, n=2000, replicates=40), rb.theory.probability(WALK), 0.03)


def test_evaluate_follows_a_constant_that_changes():
    def method(run, n):
        def scaled(x, t):
            return k * x[0]

        particles = run.advance(run.start(n))
        for k in range(4):
            assert (run.evaluate(scaled, particles) == k * particles.score).all()
        return particles

    once(method, n=1000)


@pytest.mark.parametrize("method", ["splitting", "in_time", "doubling", "piloted"])
def test_the_interval_of_one_run_is_honest_and_not_too_wide(method):
    model = KNOWN["brownian_motion"]
    runs = once(getattr(methods, method), model, n=1000, replicates=300)
    assert (runs["status"] == "ok").mean() > 0.95
    assert ((runs["ci_low"] < model.exact) & (model.exact < runs["ci_high"])).mean() > 0.9
    reach = (runs["log_ci_high"] - runs["log_estimate"]).mean()
    assert reach < 1.3 * 1.96 * runs["log_estimate"].std()


def test_a_number_gets_no_interval_until_there_are_replicates():
    runs = once(methods.by_fractions, n=500, replicates=30)
    assert (runs["status"] == "no_interval").all()
    assert runs["ci_low"].isnull().all() and runs["ci_high"].isnull().all()
    assert rb.summarize(runs)["status"] == "ok"
    assert rb.summarize(runs.isel(replicate=slice(3)))["status"] == "few_runs"


def test_few_particles_and_none_are_not_ok():
    assert "ok" not in once(methods.splitting, n=10, replicates=50)["status"]
    with pytest.warns(RuntimeWarning, match="no path reached"):
        runs = once(methods.splitting, chain(threshold=1000.0))
    assert (runs["estimate"].item(), runs["status"].item()) == (0, "extinct")


def test_a_probability_in_place_of_its_log_is_warned_of_once():
    with pytest.warns(RuntimeWarning, match="must be a log") as caught:
        once(lambda run, n: 1e-5, replicates=3)
    assert len(caught) == 1


@pytest.fixture(scope="module")
def within_a_run():
    """Calls a function of a run, as if it were a method."""
    estimator = check_request(
        WALK, lambda run, n, *, body=lambda run: None: body(run) or -1.0, {"body": (call := Call())}
    )

    def within(body):
        call.body = body
        estimator(Run(1, 0, Team(1)), 1)

    return within


class Call:
    def body(self, run):
        pass

    def __call__(self, run):
        self.body(run)


@seeded
@given(
    st.lists(st.floats(-50, 50) | st.just(-math.inf), min_size=1, max_size=9),
    st.integers(9, 40),
    st.sampled_from(["multinomial", "systematic", "residual", "keep_survivors"]),
)
def test_selection_keeps_the_sum_of_weight_times_potential(within_a_run, log_psi, n, resampling):
    def body(run):
        before = run.advance(run.start(len(log_psi)), until=1).reweighted(np.arange(len(log_psi)))
        after = run.select(before, n, log_potential=log_psi, resampling=resampling)
        psi_at = dict(zip(before.score, np.exp(log_psi), strict=True))
        sums = [np.exp(p.log_weight) @ [psi_at[x] for x in p.score] for p in (before, after)]
        assert sums[1] == pytest.approx(sums[0], rel=1e-9, abs=0)
        assert len(after) == (n if sums[0] else 0)

    within_a_run(body)


def test_no_operation_changes_its_particles(within_a_run):
    def body(run):
        first = run.start(4)
        later = run.advance(first, until=np.arange(4))
        assert (first.time == 0).all() and (later.time == np.arange(4)).all()
        twins = run.advance(later[[1, 1]])
        assert twins.score[0] != twins.score[1]
        for array in (later.state, later.peak, later.log_weight):
            assert not array.flags.writeable

    within_a_run(body)


def test_until_is_in_the_models_time_and_cost_counts_every_step():
    def method(run, n):
        pilot = run.advance(run.start(7), until=0.3)
        assert pilot.time == pytest.approx(0.3)
        return run.advance(run.start(n))

    assert once(method, diffusion(threshold=0.0, monitor="final"))["cost"] == 7 * 30 + 50 * 100


def test_compiling_is_not_timed(monkeypatch):
    hours = [0.0]

    def slow(*arguments, build=workshop.stepping_process, clock=time.perf_counter):
        hours[0] += 1
        monkeypatch.setattr(time, "perf_counter", lambda: clock() + 3600 * hours[0])
        return build(*arguments)

    monkeypatch.setattr(workshop, "stepping_process", slow)
    runs = once(lambda run, n: run.advance(run.start(n, importance=lambda x, t: x[0])), n=1000)
    assert hours == [2]
    assert 0 < runs["seconds"] < 3600


def test_a_function_and_its_file_give_the_same_bits_on_any_threads(tmp_path):
    settings = {"n": 3000, "replicates": 3, "seed": 4, "stages": 4}
    first = rb.estimate(WALK, methods.splitting, threads=1, **settings)
    second = rb.estimate(WALK, f"{methods.__file__}:splitting", threads=2, **settings)
    assert first.drop_vars("seconds").equals(second.drop_vars("seconds"))
    first.to_netcdf(tmp_path / "runs.nc")
    stored = xr.load_dataset(tmp_path / "runs.nc").attrs
    assert (stored["method"], stored["stages"], stored["resampling"]) == (
        "splitting",
        4,
        "multinomial",
    )


def test_options_of_any_kind_or_name_are_stored(tmp_path):
    def method(run, n, *, store=None, potential=1, groups=(), table=None, thing=Call):
        return -1.0

    given = {"store": "x", "groups": [[0], [1, 2]], "table": {"a": np.ones(2)}, "thing": object()}
    once(method, **given).to_netcdf(tmp_path / "runs.nc")
    stored = xr.load_dataset(tmp_path / "runs.nc").attrs
    assert (stored["groups"], stored["table"]) == ("[[0], [1, 2]]", '{"a": [1.0, 1.0]}')
    assert (stored["store"], stored["potential"]) == ("x", 1)


def test_partials_and_callable_objects_are_methods():
    class Ladder:
        def __call__(self, run, n):
            return methods.splitting(run, n, stages=3)

    expected = once(methods.splitting, stages=3)["estimate"]
    assert once(functools.partial(methods.splitting, stages=3))["estimate"] == expected
    assert once(Ladder())["estimate"] == expected


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (KNOWN["mm1_queue"], "in_time does not suit this model: it selects at times"),
        (rb.models.linear(), "a static model has none"),
        (rb.models.mm1_queue(5, monitor="steady"), "paths that end"),
    ],
)
def test_refusals(model, reason):
    with pytest.raises(authoring.Unsuitable, match=reason):
        once(methods.in_time, model)


def test_an_error_names_the_file_and_the_line(tmp_path):
    file = tmp_path / "my méthod.py"
    file.write_text("def m(run, n):\n    p = run.start(n)\n    return p.oops\n", "utf-8")
    assert "(my méthod.py, line 3): AttributeError" in error_of(f"{file}:m")
    assert "did you mean 'm'" in error_of(f"{file}:mm")
    assert "name the method within" in error_of(str(file))
    assert "no method file" in error_of("absent.py:m")


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda run: 0, r"must take the arguments (run, n)"),
        (lambda run, n, levels: 0, "options with defaults; levels is not one"),
        (lambda run, n, **options: 0, "**options is not one"),
        (lambda run, n, seed=1: 0, "the name is taken"),
        (lambda run, n: None, "must return particles or the log"),
        (lambda run, n: math.nan, "must return particles or the log"),
        (lambda run, n: run.start(n), "50 particles that are still running"),
        (lambda run, n: run.start(0), "at least 1"),
        (lambda run, n: run.start(1e13), "GB of memory"),
        (lambda run, n: run.advance(n), "expected particles"),
        (lambda run, n: run.advance(run.start(n), level=[1, 2]), "there are 50 particles"),
        (lambda run, n: run.advance(run.start(n), until=None), "until must be a number"),
        (lambda run, n: run.select(run.start(n), n, log_potential=math.nan), "NaN"),
        (lambda run, n: run.select(run.start(n), n, log_potential=math.inf), "+inf"),
        (lambda run, n: run.select(run.start(n), 2, resampling="keep_survivors"), "cannot keep"),
        (lambda run, n: run.start(n) + run.start(n, importance=lambda x, t: t), "be joined"),
    ],
)
def test_mistakes_are_named(method, message):
    assert message in error_of(method)


def test_an_unknown_option_is_an_error():
    assert "did you mean 'stages'" in error_of(methods.splitting, stage=3)


def test_particles_cannot_be_kept_for_another_run():
    kept = []

    def method(run, n):
        kept.append(run.start(n))
        return run.advance(kept[0])

    assert "another run" in error_of(method, replicates=2)

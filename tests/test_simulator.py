"""`rb.Simulator`: exact answers, copies that share nothing, worker processes, and bad models."""

import ctypes
import functools
import heapq
import json
import math
import os
import random
import signal
import subprocess
import sys
import textwrap
import threading
import time
from dataclasses import replace

import numpy as np
import psutil
import pytest
import xarray as xr
from scipy import stats
from support import assert_unbiased, chain

import rarebench as rb
from rarebench.cli import main
from rarebench.engine import workers
from rarebench.engine.processes import stepping_process
from rarebench.engine.run import Run
from rarebench.engine.threads import Team

pytestmark = pytest.mark.filterwarnings("error:the simulator runs in one process")


class Queue:
    """Its customers are in a list, so a copy that is not deep would share them."""

    def __init__(self, length):
        self.customers = [None] * length

    def advance(self, rng):
        if rng.random() < 1 / 3:
            self.customers.append(None)
        elif self.customers:
            self.customers.pop()
        return self


ONE_CUSTOMER = Queue(1)


def queue(threshold, **changes):
    """It fills before it empties with probability 1 / (2^threshold - 1)."""
    fields = {
        "start": lambda rng: ONE_CUSTOMER,
        "step": Queue.advance,
        "score": lambda state: len(state.customers),
        "stop": lambda state: not state.customers,
    }
    return rb.Simulator(threshold=threshold, **fields | changes)


def add(state, amount):
    state[0] += amount
    return state


def walk(**changes):
    """A Gaussian walk of four steps, unless changed."""
    fields = {
        "start": lambda rng: [0.0],
        "step": lambda state, rng: add(state, rng.normal()),
        "score": lambda state: state[0],
        "threshold": 6.0,
        "horizon": 4,
        "monitor": "final",
    }
    return rb.Simulator(**fields | changes)


def estimate(model, method="splitting", **settings):
    runs = rb.estimate(model, method, **{"n": 50, "seed": 1, "threads": 1} | settings)
    return runs.drop_vars("seconds")


@pytest.mark.parametrize(
    ("method", "threshold", "options"),
    [
        ("crude", 4, {}),
        ("splitting", 8, {"levels": range(2, 9)}),
        ("splitting", 6, {"importance": lambda state: 2.0 ** len(state.customers), "pilot": 20}),
        ("splitting", 7, {"levels": range(2, 8), "fixed_successes": True, "n": 30}),
        ("i2s", 8, {"levels": range(2, 9), "potential": lambda k, state, t: 1 / (k + t) ** 0.2}),
        ("ips", 6, {"log_potential": lambda state: 0.6 * len(state.customers), "every": 3}),
        ("branching", 6, {}),
        ("restart", 6, {}),
        ("ams", 7, {}),
        ("weighted_ensemble", 5, {"n": 200, "replicates": 10}),
    ],
)
def test_each_method_finds_the_exact_answer(method, threshold, options):
    runs = estimate(queue(threshold), method, **{"n": 100, "replicates": 20} | options)
    assert_unbiased(runs, 1 / (2**threshold - 1), precision=0.12)
    assert len(ONE_CUSTOMER.customers) == 1


@pytest.mark.parametrize(("method", "threshold"), [("crude", 3), ("restart", 5)])
def test_a_steady_state(method, threshold):
    runs = estimate(queue(threshold, stop=None, monitor="steady"), method, n=100, replicates=10)
    assert_unbiased(runs, 0.5**threshold, precision=0.1)


def test_a_payoff_at_the_horizon():
    model = walk(payoff=lambda state: state[0])
    runs = estimate(model, "ips", n=200, replicates=20, log_potential=lambda s, t: s[0] * t / 3)
    assert_unbiased(runs, 2 * stats.norm.pdf(3), precision=0.15)


def test_trajectories_are_whole_paths_to_the_event():
    paths = rb.trajectories(queue(6), n=1000, paths=300, levels=range(2, 7), seed=1, threads=1)
    assert "state" not in paths
    for score, end in zip(paths["score"].values, paths["hitting_time"].values, strict=True):
        path = score[: int(end) + 1]
        assert (path[0], path[-1]) == (1, 6)
        assert (abs(np.diff(path)) == 1).all()
    # The mean duration of a gambler's game, given that it is won.
    exact = 3 * (6 * (2**6 + 1) / (2**6 - 1) - 3)
    error = paths["hitting_time"].std() / np.sqrt(paths["effective_ancestors"])
    assert abs((paths["hitting_time"] * paths["weight"]).sum() - exact) < 4 * error < 3


@pytest.mark.parametrize("monitor", ["discrete", "final", "steady"])
@pytest.mark.parametrize("importance", [None, lambda x, t: x[0] - t / 4])
def test_an_advance_means_what_it_means_for_a_compiled_model(monitor, importance):
    fields = {"monitor": monitor, "threshold": 4.0, "horizon": None if monitor == "steady" else 9}
    stops = monitor != "steady"

    def move(x):
        return ((5 * x[0] + 3) % 11 - 5,)

    compiled = chain(
        step=lambda x, t, z, u: move(x), stop=(lambda x, t: x[0] == 4) if stops else None, **fields
    )
    rng = np.random.default_rng(1)
    for first in range(-5, 6, 2):
        plain = walk(
            start=lambda rng, first=first: (first,),
            step=lambda x, rng: move(x),
            stop=(lambda x: x[0] == 4) if stops else None,
            **fields,
        )
        limits, seen = rng.integers([-3, -8, 0], [8, 2, 12], (3, 40, 3)).astype(float), []
        for model in (replace(compiled, start=(first,)), plain):
            process, run = stepping_process(model, importance, not stops), Run(1, 0, Team(1))
            particles, columns = process.start(40, run.rng), []
            for level, floor, until in limits.transpose(0, 2, 1):
                run.advance(process, particles, level, floor=floor, until=until)
                columns += [particles.table[:, :3].T.copy(), process.height_of(particles)]
                columns += [process.score_of(particles), np.full(40, run.cost)]
                columns += [] if stops else [particles.tallies[:, 0].copy()]
            seen.append(np.vstack(columns))
        np.testing.assert_array_equal(*seen)


class Keeper:
    def __init__(self, draw):
        self.draw, self.x = draw, 0.0

    def advance(self, rng):
        self.x += self.draw()
        return self


SOURCES = {
    "the rng of start": lambda rng: rng.normal,
    "a closure over it": lambda rng: lambda: rng.normal(),
    "a child of it": lambda rng: rng.spawn(1)[0].normal,
    "a seeded generator": lambda rng: np.random.default_rng(7).normal,
    "an unseeded generator": lambda rng: np.random.default_rng().normal,
    "a RandomState": lambda rng: np.random.RandomState(7).normal,
    "a Random": lambda rng: random.Random(7).gauss,
    "random": lambda rng: random.gauss,
    "numpy.random": lambda rng: np.random.normal,
    "scipy": lambda rng: stats.norm.rvs,
}


@pytest.mark.parametrize("source", SOURCES)
def test_copies_draw_apart_and_a_key_replays_its_path(source):
    model = walk(
        start=lambda rng: Keeper(SOURCES[source](rng)),
        step=Keeper.advance,
        score=lambda state: state.x,
        horizon=3,
    )
    process, run = stepping_process(model), Run(1, 0, Team(1))
    parent = process.start(1, run.rng)
    run.advance(process, parent, until=1)
    copies, keys = parent[np.zeros(100, int)], run.new_keys(100)
    paths, early = process.trace(copies[np.arange(5)], math.inf, keys[:5]), copies.copy()
    run.advance(process, copies, keys=keys)
    run.advance(process, early, until=2, keys=keys)

    moves = process.score_of(copies) - process.score_of(parent)
    assert len(set(moves)) == 100
    assert stats.kstest(moves / math.sqrt(2), "norm").pvalue > 1e-3
    for i, path in enumerate(paths):
        assert list(process.score_of(path)) == [process.score_of(p)[i] for p in (early, copies)]


def test_the_global_generators_are_left_as_they_were():
    legacy = np.random.mtrand
    model = walk(step=lambda s, rng: add(s, random.gauss() + legacy.normal()))
    draws = []
    for action in (lambda: None, lambda: estimate(model)):
        random.seed(3)
        legacy.seed(3)
        action()
        draws.append((random.random(), legacy.random()))
    assert draws[0] == draws[1]


def test_functions_of_the_state_may_take_the_time():
    model = walk(threshold=3)
    plain = estimate(model, importance=lambda state: 2 * state[0])
    for importance in (lambda s, t: 2 * s[0], lambda s, c=2: c * s[0]):
        xr.testing.assert_equal(estimate(model, importance=importance), plain)
    timed = estimate(model, importance=lambda s, t: s[0] - t)
    xr.testing.assert_equal(estimate(model, importance=lambda s, t=0: s[0] - t), timed)
    with pytest.raises(TypeError, match=r"function of \(state\) or \(state, t\)"):
        estimate(walk(), importance=lambda: 0)


def test_simulate_and_entrances_have_no_state():
    paths = rb.simulate(queue(4), n=50, seed=1)
    assert set(paths) == {"score", "hit"}
    assert (paths["hit"] == (paths["score"].max("time") == 4)).all()
    runs = estimate(queue(4), levels=[2, 3, 4], entrances=True)
    assert "entrance_state" not in runs
    assert (runs["entrance_time"].min("particle") >= [1, 2, 3]).all()


def test_the_memory_check_counts_the_state():
    with pytest.raises(ValueError, match=r"n = 1000000 would need about 2\.4e\+03 GB"):
        estimate(walk(start=lambda rng: np.zeros(100_000)), n=10**6)


OUTSIDE, UP, TOTAL = np.random.default_rng(1), Queue(0), [0.0]


def with_a_view(rng):
    whole = np.zeros(2)
    return [0.0, whole, whole[:1]]


def divide(state, rng):
    return [1 / (state[0] - 1) + 2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"step": lambda s, rng: None}, r"step\(\[0.0\]\) at t = 0 returns None"),
        ({"start": lambda rng: None}, "start returns None"),
        ({"step": divide}, r"(?s)step\(\[1.0\]\) at t = 1 raises ZeroDiv.*line \d+: return \[1 /"),
        ({"step": lambda s, rng: sys.exit(3)}, "raises SystemExit"),
        ({"score": lambda s: math.nan}, r"score\(.*\) at t = 1 is nan"),
        ({"score": lambda s: s}, "score.* must return one number"),
        ({"stop": lambda s: math.nan}, "stop.* is nan"),
        ({"start": lambda rng: [0.0, (x for x in "ab")]}, "cannot be copied.*generator"),
        ({"step": lambda s, rng: [0.0, threading.Lock()]}, "cannot be copied.*lock"),
        ({"start": lambda rng: [0.0, random.SystemRandom()]}, "draws of its SystemRandom"),
        ({"start": with_a_view}, "share their memory"),
        ({"score": lambda s: add(s, 1)[0]}, "may only read the state"),
        ({"stop": lambda s: add(s, 1)[0] > 99}, "may only read the state"),
        ({"step": lambda s, rng: add(s, OUTSIDE.normal())}, "a generator of its own"),
        ({"step": lambda s, rng: add(s, OUTSIDE.random() < 1e-9)}, "Generator outside its state"),
        ({"step": lambda s, rng: add(s, np.random.default_rng().normal())}, "different paths"),
        ({"step": lambda s, rng: add(TOTAL, rng.normal())}, "global or class variable"),
        ({"start": lambda rng: [OUTSIDE.normal()]}, "start gives different states"),
        (
            {"start": lambda rng: [0.0, UP], "step": lambda s, rng: add(s, s[1] is UP)},
            "does not behave like the original",
        ),
        (
            {"horizon": None, "monitor": "discrete", "stop": lambda s: False, "max_steps": 3},
            "a path never ends: after 3 steps",
        ),
    ],
)
def test_a_model_that_would_mislead_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        estimate(walk(**changes), "crude")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": [0.0]}, r"start must be a function of \(rng\)"),
        ({"step": lambda s: s}, r"step must take the arguments \(state, rng\)"),
        ({"score": lambda s, t: 0}, r"score must take the arguments \(state\)"),
        ({"monitor": "continuous"}, "monitor for a simulator"),
        ({"horizon": 2.5}, "horizon must be a whole number"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        walk(**changes)


@pytest.fixture
def eager(monkeypatch):
    """Workers start at once, are waited for, and get all the rest. Lists what they were asked."""
    tasks, ask, recruit = [], workers.Worker.ask, workers.Workers._recruit

    def waiting_recruit(self, job, seconds_ahead):
        recruit(self, job, math.inf)
        while self._count > 1 and not (self._ready or job.stays_here or self._cancelled[0]):
            time.sleep(0.01)

    monkeypatch.setattr(workers, "WORTH_SENDING", 1e-9)
    monkeypatch.setattr(workers.Workers, "_recruit", waiting_recruit)
    monkeypatch.setattr(
        workers.Worker,
        "ask",
        lambda self, *request: tasks.append(request[0]) or ask(self, *request),
    )
    others = set(psutil.Process().children())
    yield tasks
    assert set(psutil.Process().children()) <= others


def test_workers_change_no_number(eager):
    idle = object()

    @functools.cache
    def size(kind):
        return 1.0 if kind is arrival else -0.5

    def arrival(plant):
        return plant.rng.exponential() + random.random()

    def service(plant):
        return np.random.mtrand.exponential()

    class Plant:
        __slots__ = ("events", "load", "mode", "rng")

        def __init__(self, rng):
            self.rng, self.load, self.mode = rng, np.zeros(2), idle
            self.events = [(rng.random(), 0, arrival), (rng.random(), 1, service)]

        def advance(self, rng):
            assert self.mode is idle
            assert os.getpid() == parent or "numba" not in sys.modules
            now, i, kind = heapq.heappop(self.events)
            heapq.heappush(self.events, (now + kind(self), i, kind))
            self.load += size(kind) * rng.random(2)
            return self

    parent = os.getpid()
    model = rb.Simulator(
        start=Plant, step=Plant.advance, score=lambda s: s.load.sum(), threshold=5, horizon=8
    )
    alone = estimate(model, replicates=3, pilot=20)
    assert not eager
    xr.testing.assert_identical(estimate(model, replicates=3, pilot=20, threads=2), alone)
    xr.testing.assert_identical(estimate(model, pilot=20, threads=3).estimate, alone.estimate[:1])
    assert set(eager) == {"load", "begin", "advance"}


def test_workers_see_a_setting_made_in_a_module_of_the_user(eager, tmp_path, monkeypatch):
    (tmp_path / "plant_settings.py").write_text("DRIFT = 0.0\n")
    monkeypatch.syspath_prepend(tmp_path)
    import plant_settings

    plant_settings.DRIFT = 1.0
    model = walk(step=lambda s, rng: add(s, rng.normal(plant_settings.DRIFT)))
    xr.testing.assert_identical(estimate(model, threads=2), estimate(model))
    assert "advance" in eager


def test_a_model_that_workers_cannot_run_stays_in_this_process(eager):
    handle, parent = ctypes.pointer(ctypes.c_double(1.0)), os.getpid()

    class State(list):
        def advance(self, rng):
            return add(self, rng.normal(handle[0]))

    for model, reason in [
        (walk(start=lambda rng: State([0.0]), step=lambda s, rng: s.advance(rng)), "be sent"),
        (walk(step=lambda s, rng: add(s, rng.normal(os.getpid() == parent))), "other paths"),
    ]:
        with pytest.warns(RuntimeWarning, match=f"runs in one process.*{reason}"):
            xr.testing.assert_identical(estimate(model, threads=2), estimate(model))


@pytest.mark.parametrize(
    ("fail", "error", "message"),
    [
        (lambda parent: 1 / 0, ValueError, r"(?s)step\(.*ZeroDivisionError.*test_simulator.py"),
        (lambda parent: os.getpid() == parent or os._exit(7), ChildProcessError, "exit code 7"),
    ],
)
def test_a_failure_in_a_worker(eager, fail, error, message):
    parent = os.getpid()

    def step(state, rng):
        if state[0] > 5:
            fail(parent)
        return add(state, rng.normal())

    with pytest.raises(error, match=message):
        estimate(walk(step=step), "crude", n=5000, threads=2)
    assert "advance" in eager


SCRIPT = """
    import os, signal, sys, time
    import rarebench as rb

    class State:
        x = 0.0

    def step(state, rng):
        state.x += rng.normal()
        time.sleep(1e-3)
        if state.x > 6.5:  # no rehearsal gets here
            print(os.getpid(), file=sys.stderr, flush=True)
            while os.getpid() != parent or threads == 1:
                time.sleep(0.01)
        return state

    def model(horizon):
        return rb.Simulator(
            start=lambda rng: State(), step=step, score=lambda s: s.x, threshold=1, horizon=horizon,
            monitor="final",
        )

    signal.signal(signal.SIGINT, signal.default_int_handler)
    parent, threads = os.getpid(), int(sys.argv[1])
    try:
        rb.estimate(model(6), "crude", n=20_000, seed=1, threads=threads)
    except KeyboardInterrupt:
        print(rb.estimate(model(1), "crude", n=100, seed=1)["cost"].item())
"""


@pytest.mark.skipif(os.name != "posix", reason="it sends signals")
@pytest.mark.parametrize(("threads", "name"), [(1, "SIGINT"), (2, "SIGINT"), (2, "SIGKILL")])
def test_a_script_with_no_guard_ends_with_its_workers_even_within_a_step(tmp_path, threads, name):
    (script := tmp_path / "script.py").write_text(textwrap.dedent(SCRIPT))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, script, str(threads)], **pipes) as program:
        try:
            while int(program.stderr.readline()) == program.pid and threads > 1:
                pass
            program.send_signal(getattr(signal, name))
            # Workers hold standard error open, so this waits for them too.
            output, errors = program.communicate(timeout=60)
        finally:
            program.kill()
    assert output == ("100\n" if name == "SIGINT" else "")
    assert "Traceback" not in errors


MODEL_FILE = """
    from dataclasses import dataclass
    from typing import NamedTuple
    import rarebench as rb

    @dataclass(slots=True)
    class State:
        x: float = 0.0

    class Move(NamedTuple):
        size: float

    def step(state, rng):
        print("a step")
        return State(state.x + Move(rng.normal()).size)

    model = rb.Simulator(
        start=lambda rng: State(), step=step, score=lambda s: s.x, threshold=1, horizon=1
    )
"""


def test_the_command_line_sends_a_model_file_to_workers(eager, tmp_path, capfd):
    (file := tmp_path / "model.py").write_text(textwrap.dedent(MODEL_FILE))
    settings = "--method crude --n 2000 --seed 1 --threads 2 --json"
    assert main(["estimate", f"{file}:model", *settings.split()]) == 0
    report, exact = json.loads(capfd.readouterr().out), stats.norm.sf(1)
    assert abs(report["mean"] - exact) < 4 * math.sqrt(exact * (1 - exact) / 2000)
    assert "advance" in eager

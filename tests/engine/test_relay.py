import os
import signal
import subprocess
import sys
import threading
import time
import warnings

import numpy as np
import psutil
import pytest
import xarray as xr
from scipy import stats

import rarebench as rb
from rarebench import models
from rarebench.engine import relay

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
HERE = os.getpid()


def all_results(task, count=12, threads=3, processes=3):
    def slowly(k):
        time.sleep(0.02)  # so that the copies get some
        return task(k)

    results = []
    with relay.Relay(slowly, count, threads, processes) as team:
        while len(results) < count:
            results += team.results()
    return results


def gone(processes):
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 20
    while any(map(is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.02)
    return not any(map(is_alive, processes))


@pytest.fixture
def forks(monkeypatch):
    made, fork = [], os.fork
    monkeypatch.setattr(os, "fork", lambda: made.append(1) or fork())
    monkeypatch.setattr(relay, "FORK_SECONDS_PER_BYTE", 1e-15)
    return made


def test_copies_share_the_tasks_and_then_end():
    before = set(psutil.Process().children())
    numbers, pids = zip(*all_results(lambda k: (k, os.getpid()), 40, threads=4), strict=True)
    assert numbers == tuple(range(40))
    assert len(set(pids)) > 1
    assert gone(set(psutil.Process().children()) - before)


@pytest.mark.parametrize(
    "mishap",
    [
        lambda: 1 / 0,
        lambda: os.kill(os.getpid(), signal.SIGKILL),
        lambda: time.sleep(1000),
        threading.Lock,
    ],
    ids=["error", "crash", "hang", "unpicklable"],
)
def test_what_a_copy_fails_at_is_done_here(mishap, monkeypatch):
    monkeypatch.setattr(relay, "PATIENCE", 0.05)
    assert all_results(lambda k: k if os.getpid() == HERE else mishap()) == list(range(12))


def test_the_first_error_is_raised_with_its_traceback():
    def task(k):
        if k >= 5:
            raise ValueError(f"task {k}")

    with pytest.raises(ValueError, match="task 5") as caught:
        all_results(task)
    assert caught.traceback[-1].name == "task"


def test_every_warning_is_given_once():
    with warnings.catch_warnings(record=True, action="always") as seen:
        all_results(lambda k: warnings.warn(str(k), stacklevel=1))
    assert sorted(int(str(warning.message)) for warning in seen) == list(range(12))


def test_a_system_that_refuses_to_fork(monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    assert all_results(lambda k: k) == list(range(12))


def test_a_program_that_works_on_threads_is_not_forked(forks):
    counts = [relay.processes_for(10, 4)]
    thread = threading.Thread(target=lambda: counts.append(relay.processes_for(10, 4)))
    thread.start()
    thread.join()
    assert counts == [4, 1]


@pytest.mark.parametrize(
    ("model", "method"), [(models.brownian_bridge(2), "i2s"), (models.rp22(), "subset")]
)
def test_forked_replicates_have_the_same_bits(model, method, forks):
    one, three = (
        rb.estimate(model, method, n=300, replicates=30, seed=1, threads=threads)
        for threads in (1, 3)
    )
    assert len(forks) == 2
    xr.testing.assert_identical(one.drop_vars("seconds"), three.drop_vars("seconds"))


def test_a_users_plain_python_stays_in_this_process(forks):
    calls = []

    def score(x):
        calls.append(len(x))
        return x[:, 0]

    model = rb.Static(inputs=[stats.norm()], score=score, threshold=1.0, vectorized=True)
    runs = rb.estimate(model, "crude", n=100, replicates=30, seed=1, threads=2)
    assert not forks
    assert np.sum(calls) >= runs["cost"].sum()


ENDLESS = """
import os, signal, time
from rarebench.engine.relay import Relay

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it

def task(k):
    os.write(1, b"begun\\n")
    time.sleep(1000)

with Relay(task, 3, 3, 3) as relay:
    while True:
        relay.results()
"""


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["interrupted", "killed"])
def test_copies_end_with_their_parent(how):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], **pipes) as program:
        try:
            assert [program.stdout.readline() for _ in range(3)] == ["begun\n"] * 3
            copies = psutil.Process(program.pid).children()
            program.send_signal(how)
            errors = program.communicate(timeout=20)[1]
        finally:
            program.kill()
    assert len(copies) == 2
    assert gone(copies)
    assert errors.count("KeyboardInterrupt") == (how == signal.SIGINT)

"""The contract check passes sound methods, and names the mistake of each wrong one."""

import numpy as np
import pytest
import users_methods as methods
from support import chain

import rarebench as rb
from rarebench import authoring
from rarebench.authoring import evidence
from rarebench.authoring.cases import known_models
from rarebench.cli import main

KNOWN = known_models()
FILE = methods.__file__


def check(method, model="brownian_motion", **settings):
    return authoring.check(method, models={model: KNOWN[model]}, **settings)


def failures(report):
    return {f.test: f.detail for f in report.findings if f.verdict == "failed"}


@pytest.mark.parametrize("name", KNOWN)
def test_the_exact_answers_are_right(name):
    n = 40_000 if name == "jump_simulator" else 2_000_000
    found = rb.estimate(KNOWN[name], "crude", n=n, seed=1, threads=1)["estimate"].item()
    exact = rb.theory.probability(KNOWN[name])
    assert found == pytest.approx(exact, abs=4 * (exact / n) ** 0.5)


@pytest.mark.parametrize("method", [methods.splitting, methods.by_fractions, "crude"])
def test_a_sound_method_passes(method):
    report = check(method, "mm1_queue")
    assert report and str(report).endswith("verdict: passed")


@pytest.mark.parametrize(
    ("method", "n", "sign"),
    [
        (methods.levels_from_its_own_particles, 10, "too"),
        (methods.retries_when_extinct, 10, "too high"),
        (methods.one_percent_too_heavy, 300, "too high"),
        (methods.forgets_the_potential, 300, "too high"),
        (methods.drops_the_laggards, 300, "too low"),
    ],
)
def test_a_bias_is_caught(method, n, sign):
    report = check(method, n=n)
    assert not report and report.verdict == "failed"
    assert sign in failures(report)["unbiased"]


@pytest.mark.parametrize(
    ("method", "test", "sign"),
    [
        (methods.numpys_generator, "repeatable", "global generator"),
        (methods.pythons_generator, "repeatable", "global generator"),
        (methods.unseeded_generator, "repeatable", "the same seed"),
        (methods.with_a_memory(), "repeatable", "the same seed"),
        (methods.free_pilot, "cost", "outside run.advance"),
        (methods.looks_it_up, "cost", "its cost is 0"),
        (lambda run, n: run.begin(n), "runs", "test_contract.py, line"),
    ],
)
def test_a_breach_is_named(method, test, sign):
    assert sign in failures(check(method, n=30, replicates=20))[test]


@pytest.mark.parametrize("model", ["gaussian_walk", "jump_simulator"])
def test_uncounted_steps_are_seen_in_each_kind_of_model(model):
    assert "cost" in failures(check(methods.free_pilot, model, n=10, replicates=20))


def test_narrow_intervals_are_caught():
    assert set(failures(check(methods.hides_its_noise, n=300, replicates=300))) == {"intervals"}


def test_a_sound_but_hopeless_method_is_inconclusive():
    report = check(methods.in_time, "gaussian_walk", n=100, replicates=500, tilt=4)
    assert report.verdict == "inconclusive" and not report


def test_refused_models_are_skipped_and_prove_nothing():
    report = check(methods.in_time, "mm1_queue")
    assert [finding.verdict for finding in report.findings] == ["skipped"]
    assert report.verdict == "inconclusive"


@pytest.mark.parametrize("sigma", [0.3, 1, 2, 3, 5])
def test_skewed_estimates_raise_no_false_alarm(sigma):
    samples = np.random.default_rng(1).normal(-(sigma**2) / 2, sigma, (300, 500))
    assert sum(evidence.bias(logs, 10)[0] == "failed" for logs in samples) <= 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"models": {"mine": chain()}}, "cannot check on mine"),
        ({"models": [chain()]}, "must map names to models"),
        ({"n": []}, "at least one size"),
        ({"replicates": 3}, "at least 20"),
        ({"stage": 3}, "did you mean 'stages'"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        authoring.check(methods.splitting, **settings)


@pytest.mark.parametrize(
    ("name", "flags", "status"),
    [
        ("splitting", "--option stages=3", 0),
        ("retries_when_extinct", "--n 3", 1),
        ("splitting", "--replicates 20", 3),
        ("absent", "", 2),
    ],
)
def test_the_command(name, flags, status, capsys):
    arguments = f"--model mm1_queue --set threshold=4 --n 10 {flags}".split()
    assert main(["check", f"{FILE}:{name}", *arguments]) == status
    assert ("verdict: " in capsys.readouterr().out) == (status != 2)

"""`subset` against OpenTURNS's SubsetSampling, on the linear problem with the same Python score."""

import math
import time

import pandas as pd
from measuring import Row
from peer import accuracy, peer, version
from peers.scores import linear
from scipy import stats

import rarebench as rb

N, DIMENSION, BETA = 10_000, 10, 5.0
TURN = 10  # runs that a side makes before the other has its turn
MODEL = rb.Static(score=linear, inputs=[stats.norm()] * DIMENSION, threshold=BETA, vectorized=True)
EXACT = stats.norm.sf(BETA)


def subset(seed, replicates):
    began = time.perf_counter()
    runs = rb.estimate(MODEL, "subset", n=N, replicates=replicates, seed=seed, threads=1)
    seconds = (time.perf_counter() - began) / replicates
    return runs[["estimate", "ci_low", "ci_high"]].to_dataframe().assign(seconds=seconds)


def work(runs):
    """Seconds × relative variance, and its relative standard error. Any bias counts as variance."""
    squares = (runs["estimate"] / EXACT - 1) ** 2
    return runs["seconds"].median() * squares.mean(), squares.sem() / squares.mean()


def coverage(runs):
    return f"{(runs['ci_low'].le(EXACT) & runs['ci_high'].ge(EXACT)).mean():.1%}"


def rows(quick):
    problem = {"n": N, "dimension": DIMENSION, "beta": BETA}
    ours, theirs = [], []
    with peer("openturns", "openturns_subset.py") as sampling:
        for turn in range(3 if quick else 51):
            ours.append(subset(turn, 2 * TURN))
            seeds = range(TURN * turn, TURN * (turn + 1))
            theirs.append(pd.DataFrame(sampling(seed=seed, **problem) for seed in seeds))
    ours, theirs = pd.concat(ours[1:]), pd.concat(theirs[1:])  # the first turn warms up

    name = f"OpenTURNS {version('openturns')}"
    (our_work, our_error), (their_work, their_error) = work(ours), work(theirs)
    yield Row(
        "subset, linear, time × relative variance",
        "ms",
        1e3 * our_work,
        name,
        1e3 * their_work,
        at_least=5,
        error=math.hypot(our_error, their_error),
        note="; ".join(
            f"over {len(runs)} runs, {side} has {accuracy(runs, EXACT)}, and {coverage(runs)} of "
            "its 95% intervals hold the exact answer"
            for side, runs in (("rarebench", ours), ("OpenTURNS", theirs))
        ),
    )
    times = [1e3 * runs["seconds"].median() for runs in (ours, theirs)]
    yield Row("subset, linear, a run of n = 10,000", "ms", times[0], name, times[1])

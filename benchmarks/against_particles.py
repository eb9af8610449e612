"""`ips` against `particles`, on the Gaussian walk with the same potentials and resampling."""

import time

import pandas as pd
from measuring import Row
from peer import accuracy, peer, version

import rarebench as rb

N, STEPS, THRESHOLD, TILT = 100_000, 10, 15.0, 1.1
OPTIONS = {"log_potential": "exponential", "tilt": TILT, "every": 1, "resampling": "multinomial"}
WALK = rb.models.gaussian_walk(THRESHOLD, STEPS)


def ips(seed):
    began = time.perf_counter()
    runs = rb.estimate(WALK, "ips", n=N, seed=seed, threads=1, **OPTIONS)
    return {"seconds": time.perf_counter() - began, "estimate": runs["estimate"].item()}


def rows(quick):
    walk = {"n": N, "steps": STEPS, "threshold": THRESHOLD, "tilt": TILT}
    with peer("particles", "particles_walk.py") as smc:
        _, *turns = ((ips(s), smc(seed=s, **walk)) for s in range(11 if quick else 101))
    ours, theirs = (pd.DataFrame(side) for side in zip(*turns, strict=True))
    exact = rb.theory.probability(WALK)
    yield Row(
        "ips, Gaussian walk, n = 100,000",
        "ms",
        1e3 * ours["seconds"].median(),
        f"particles {version('particles')}",
        1e3 * theirs["seconds"].median(),
        at_least=4,
        note=f"over {len(turns)} runs a side, rarebench has {accuracy(ours, exact)}; "
        f"particles has {accuracy(theirs, exact)}",
    )

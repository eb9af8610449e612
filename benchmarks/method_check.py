"""How often the contract check's test of bias fails sound methods, and passes wrong ones.

Each method's runs are drawn once, and the test is made on many resamples of them. Those of a sound
method are scaled to a mean of exactly 1, and then by each bias.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

import rarebench as rb
from rarebench.authoring import contract, evidence
from rarebench.authoring.cases import known_models
from rarebench.engine.weights import log_mean

METHODS = Path(__file__).parents[1] / "tests" / "users_methods.py"
RUNS, RESAMPLES = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000, 2000


def verdict(log_ratios: np.ndarray, n: int) -> str:
    count = contract.FIRST_RUNS
    while not (found := evidence.bias(log_ratios[:count], n))[2] and count < len(log_ratios):
        count *= 2
    return found[0]


rng, model = np.random.default_rng(1), known_models()["brownian_motion"]
for name in ("splitting", "in_time"):
    for n in contract.SIZES:
        runs = rb.estimate(model, f"{METHODS}:{name}", n=n, replicates=RUNS, seed=2, threads=1)
        logs, summary = runs["log_estimate"].values, rb.summarize(runs)
        error = summary["rstd"] / RUNS**0.5
        print(f"{name}, n = {n}: {summary['mean'] / model.exact:.4f} ± {error:.4f} of exact")
        for errors in (0, 2, -2, 6, -6):
            bias = errors * evidence.wanted_error(n)
            pool = logs - log_mean(logs) + np.log1p(bias)
            found = Counter(
                verdict(rng.choice(pool, contract.MOST_RUNS), n) for _ in range(RESAMPLES)
            )
            print(f"  bias {bias:+.1%}: {dict(found)}")

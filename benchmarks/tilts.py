"""How precise the learned tilts are: `python benchmarks/tilts.py [METHOD]` prints a table."""

import math
import sys

import numpy as np

import rarebench as rb

N, REPLICATES = 2000, 50
MODELS = [
    "brownian_bridge(3)",
    "ornstein_uhlenbeck(4)",
    "ornstein_uhlenbeck_escape(4.5)",
    "double_well(0.16)",
    "gaussian_walk(18)",
    "mm1_queue(27)",
    "tandem_queue(27)",
    'tandem_queue(15, 0.1, 0.45, 0.45, count="total")',
    'tandem_queue(12, 3, 2, 6, capacity=12, until="second")',
]


def row(call: str, method: str) -> str:
    model = eval(call, vars(rb.models))
    exact = rb.theory.probability(model)
    runs = rb.estimate(model, method, n=N, replicates=REPLICATES, seed=1, threads=1)
    ratios = runs["estimate"].values / exact
    covered = (runs["ci_low"] <= exact) & (exact <= runs["ci_high"])
    cells = [
        f"`{call}`",
        f"{exact:.1e}",
        f"{ratios.mean():.3f} ± {ratios.std(ddof=1) / math.sqrt(REPLICATES):.3f}",
        f"{N * np.mean((ratios - 1) ** 2):.2f}",
        f"{covered.values.mean():.0%}",
        f"{runs['cost'].values.mean():.0e}",
        f"{runs['seconds'].values.mean():.2f}",
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print("| model | P | mean / P | V | covered | cost | seconds |\n" + "| --- " * 7 + "|")
    for call in MODELS:
        print(row(call, sys.argv[1] if sys.argv[1:] else "importance_sampling"), flush=True)

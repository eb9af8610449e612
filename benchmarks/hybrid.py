"""The variants of `hybrid` on the switching diffusion, as a table for docs/hybrid.md.

Usage: python benchmarks/hybrid.py [RUNS]
"""

import math
import sys

from tabulate import tabulate

import rarebench as rb


def row(threshold, variant, count):
    model = rb.models.switching_diffusion(threshold)
    runs = rb.estimate(model, "hybrid", n=10_000, replicates=count, seed=1, variant=variant)
    exact, summary = rb.theory.probability(model), rb.summarize(runs)
    ratio, rstd = summary["mean"].item() / exact, summary["rstd"].item()
    return {
        "threshold": threshold,
        "variant": f"`{variant}`",
        "mean / exact": f"{ratio:.3f} ± {ratio * rstd / math.sqrt(count):.3f}",
        "rSTD": f"{rstd:.3f}",
        "steps": f"{runs['cost'].mean().item():.2g}".replace("e+0", "e"),
        "seconds": f"{runs['seconds'].mean().item():.2f}",
    }


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 50
    variants = "per_mode", "marginal", "aggregate"
    rows = [row(threshold, variant, count) for threshold in (2, 3, 4) for variant in variants]
    print(tabulate(rows, "keys", "github", disable_numparse=True))

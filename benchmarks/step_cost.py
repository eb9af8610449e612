"""The cost of a step of `splitting`, against the loop that a Numba user would write.

Run `python benchmarks/step_cost.py` on an idle machine. Both sides use one thread and take turns,
and each figure is the median of its turns. rarebench is timed from outside, so its pilot, its
resampling and the building of its Dataset all count.
"""

import math
import statistics
import time

import numba
import numpy as np

import rarebench as rb
from rarebench.engine.compiler.native import CPU

N, TURNS = 20_000, 9
# drift, horizon, threshold, dt
MODELS = {
    "bridge": (lambda x, t: (-x[0] / (1 - t),), 1.0, 2.5, 1e-3),
    "Ornstein–Uhlenbeck": (lambda x, t: (-x[0],), 2.0, 3.5, 1e-3),
    "double well": (lambda x, t: (x[0] - x[0] ** 3,), 1.0, 2.4, 1e-3),
    "sin and tanh": (lambda x, t: (math.sin(x[0]) - 2 * math.tanh(x[0]),), 1.0, 3.0, 1e-3),
    # A passage takes only some 30 steps here, so selection weighs ten times as much.
    "Ornstein–Uhlenbeck, dt = 0.01": (lambda x, t: (-x[0],), 2.0, 3.5, 1e-2),
}


def scalar_loop(drift, horizon, threshold, dt):
    """Crude Monte Carlo with discrete monitoring: the least that a step can ask of such a loop."""
    drift, steps, root_dt = numba.njit(drift), round(horizon / dt), math.sqrt(dt)

    @numba.njit
    def paths(n, rng):
        cost = 0
        for _ in range(n):
            x = 0.0
            for k in range(steps):
                x += drift((x,), k * dt)[0] * dt + root_dt * rng.standard_normal()
                cost += 1
                if x >= threshold:
                    break
        return cost

    return lambda: paths(N, np.random.default_rng(1))


def splitting(drift, horizon, threshold, dt, monitor):
    model = rb.Diffusion(
        drift=drift,
        diffusion=lambda x, t: (1.0,),
        start=(0.0,),
        dt=dt,
        horizon=horizon,
        monitor=monitor,
        score=lambda x, t: x[0],
        threshold=threshold,
    )
    return lambda: rb.estimate(model, "splitting", n=N, seed=1, threads=1)["cost"].item()


def nanoseconds_per_step(run):
    began = time.perf_counter()
    steps = run()
    return (time.perf_counter() - began) / steps * 1e9


def main():
    print(f"CPU: {CPU}\n")
    print("| model | scalar loop, ns | discrete, ns | ratio | continuous, ns | ratio |")
    print("| --- " * 6 + "|")
    for name, model in MODELS.items():
        runs = [scalar_loop(*model), splitting(*model, "discrete"), splitting(*model, "continuous")]
        for run in runs:
            run()  # compiles
        turns = [[nanoseconds_per_step(run) for run in runs] for _ in range(TURNS)]
        scalar, discrete, continuous = map(statistics.median, zip(*turns, strict=True))
        print(
            f"| {name} | {scalar:.2f} | {discrete:.2f} | {discrete / scalar:.2f} "
            f"| {continuous:.2f} | {continuous / scalar:.2f} |"
        )


if __name__ == "__main__":
    main()

"""What learned parameters gain and cost: `python benchmarks/learning.py [MODEL]...` prints a table.

Several runs share each pilot, since the pilots take most of the time.
"""

import math
import sys
import time
from dataclasses import replace

import numpy as np

import rarebench as rb
from rarebench.engine.run import Run
from rarebench.engine.threads import Team
from rarebench.methods.i2s import i2s
from rarebench.methods.outcome import tuned
from rarebench.methods.splitting import splitting

N, PILOTS, RUNS = 2000, 8, 25
SPRING = [[0, 1], [-1, -0.3]]


def linear(rates, sigmas, dt: float, horizon: float, sides: int = 1) -> rb.Diffusion:
    """dX = rates X dt + sigmas dW, whose X[0] ends 5.5 standard deviations out."""
    rows, step = np.array(rates).tolist(), np.eye(len(sigmas)) + dt * np.array(rates)
    effects = [np.linalg.matrix_power(step, k)[0] * sigmas for k in range(round(horizon / dt))]
    return rb.Diffusion(
        drift=lambda x, t: tuple(sum(a * b for a, b in zip(r, x, strict=True) if a) for r in rows),
        diffusion=lambda x, t: sigmas,
        start=(0.0,) * len(sigmas),
        dt=dt,
        horizon=horizon,
        monitor="final",
        score=(lambda x, t: x[0]) if sides == 1 else (lambda x, t: abs(x[0])),
        threshold=5.5 * math.sqrt(dt * np.square(effects).sum()),
        exact=sides * math.erfc(5.5 / math.sqrt(2)) / 2,
    )


def oscillator() -> rb.Diffusion:
    """It has no exact answer, so a long run of importance sampling stands in."""
    model = linear(SPRING, (0.0, 1.0), 0.05, 10.0)
    model = replace(model, monitor="discrete", threshold=8.0, exact=None)
    found = rb.estimate(model, "importance_sampling", n=100_000, seed=1, threads=1)
    return replace(model, exact=found["estimate"].item())


def euler_bridge() -> rb.Diffusion:
    """Its answer is that of continuous time, which the steps exceed by a few percent."""
    return replace(rb.models.brownian_bridge(4, scheme="euler"), exact=math.exp(-32))


BOTH = "importance potential"
CASES = {
    "bridge": (lambda: rb.models.brownian_bridge(4), ["", "alpha", "potential"]),
    "euler": (euler_bridge, ["potential"]),
    "queue": (lambda: rb.models.tandem_queue(20, 1, 2, 4), ["", "potential", "importance"]),
    "driven": (
        lambda: linear([[-1, 1], [0, -0.5]], (0.1, 1.0), 0.05, 4.0),
        ["", "potential", "importance"],
    ),
    "cascade": (
        lambda: linear(2 * np.eye(6, k=1) - 2 * np.eye(6), (0.05,) * 5 + (1.0,), 0.05, 5.0),
        ["", "importance"],
    ),
    "ring": (
        lambda: linear(0.8 * np.roll(np.eye(10), 1, 1) - np.eye(10), (1.0,) * 10, 0.02, 3.0),
        ["", "potential", "importance"],
    ),
    "oscillator": (oscillator, ["", "importance"]),
    "either_side": (lambda: linear(SPRING, (0.0, 1.0), 0.05, 8.0, 2), ["", "importance", BOTH]),
}


def row(name: str, model: rb.Diffusion, learned: list[str], team: Team) -> str:
    method = i2s if {"alpha", "potential"} & set(learned) else splitting
    estimator = method(model, **dict.fromkeys(learned, "learned"))
    exact, outcomes, costs = rb.theory.probability(model), [], []
    for index in range(PILOTS):
        run, began = Run(1, index, team), time.process_time()
        frozen = tuned(estimator, run, N)
        pilot_steps, ready = run.cost, time.process_time()
        outcomes += [frozen(run, N) for _ in range(RUNS)]
        run_steps, run_time = (run.cost - pilot_steps) / RUNS, (time.process_time() - ready) / RUNS
        costs.append((pilot_steps, ready - began, run_steps, run_time))

    ratios = np.exp([outcome.log_estimate for outcome in outcomes]) / exact
    squares, root = N * (ratios - 1) ** 2, math.sqrt(len(ratios))
    trusted = [outcome.interval for outcome in outcomes if outcome.interval.status == "ok"]
    wrong = [one for one in trusted if not one.log_low <= math.log(exact) <= one.log_high]
    pilot_steps, pilot_time, run_steps, run_time = np.median(costs, axis=0)
    cells = [
        name,
        " and ".join(learned) or "nothing",
        f"{ratios.mean():.2f} ± {ratios.std(ddof=1) / root:.2f}",
        f"{np.median(ratios):.2f}",
        f"{squares.mean():.0f} ± {squares.std(ddof=1) / root:.0f}",
        f"{len(trusted) / len(ratios):.0%}",
        f"{len(wrong) / len(ratios):.1%}",
        f"{pilot_steps:.1e}, {pilot_time:.2f} s",
        f"{run_steps:.1e}, {run_time:.2f} s",
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print("| model | learned | mean / P | median / P | V | ok | ok and wrong | pilot | run |")
    print("| --- " * 9 + "|")
    with Team(1) as team:
        team.join()
        for name in sys.argv[1:] or CASES:
            build, choices = CASES[name]
            model = build()
            for choice in choices:
                print(row(name, model, choice.split(), team), flush=True)

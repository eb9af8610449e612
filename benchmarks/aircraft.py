"""The aircraft models' speed and time-step bias.

python benchmarks/aircraft.py         the time to a risk near 1e-9, within 10% at 95% confidence
python benchmarks/aircraft.py bias    the estimate against the step's length
"""

import math
import sys
import time

import rarebench as rb

TOLERANCE, FIRST_N = 0.10, 5000
CASES = {
    "parallel_routes(9.75)": ("splitting", "ams", "importance_sampling", "sis"),
    "crossing_routes(15.1)": ("splitting", "ams", "weighted_ensemble"),
    "crossing_streams(16.3)": ("splitting", "ams", "weighted_ensemble"),
    "hybrid_routes(15)": ("hybrid", "importance_sampling"),
}
STEPS = (0.1, 0.05, 0.025, 0.0125)


def exact(model) -> float:
    try:
        return rb.theory.probability(model)
    except ValueError:
        return math.nan


def to_tolerance(call: str, method: str) -> str:
    """Single runs grow until one's own interval is narrow enough. All the time counts."""
    model, n, began = eval(call, vars(rb.models)), FIRST_N, time.perf_counter()
    for seed in range(1, 10):
        run = rb.estimate(model, method, n=n, seed=seed, threads=2).squeeze()
        estimate, status = run["estimate"].item(), run["status"].item()
        error = run["ci_high"].item() / estimate - 1 if estimate else math.inf
        if error <= TOLERANCE and status == "ok":
            break
        n = round(n * min(10, max(2, 1.4 * (error / TOLERANCE) ** 2)))
    seconds = time.perf_counter() - began
    cells = f"{estimate:.3g} ± {error:.0%} | {status} | {exact(model):.3g} | {n} | {seconds:.1f}"
    return f"| `{call}` | `{method}` | {cells} |"


def crossing_control(x, t):
    """The first aircraft falls behind and the second gains, until they are due to pass."""
    push = 1.29 * (t < 10)
    return -push, -push * math.exp((t - 10) / 2), push, -push * math.exp((t - 10) / 2)


def opposite_control(x, t):
    """Each aircraft veers towards the other, just enough to close the gap when they pass."""
    wait = max(x[2] - x[0], 0) / 16
    kept = math.exp(-wait / 2)
    gap = max(5.1 + kept * (x[3] - x[1] - 10), 0)
    push = (wait > 0) * 0.5 * kept * gap / (0.5 * (1 - kept**2) + 0.03)
    return 0.0, push, 0.0, push


def bias(call: str, n: int, **options) -> str:
    """Relative to continuous time, or else to the shortest step."""
    found = {}
    for dt in STEPS:
        model = eval(call.format(dt), vars(rb.models))
        run = rb.estimate(model, "importance_sampling", n=n, seed=1, **options).squeeze()
        found[dt] = run["estimate"].item(), math.log(run["ci_high"] / run["ci_low"]) / 4
    reference = found[dt][0] if math.isnan(exact(model)) else exact(model)
    cells = (f"{value / reference - 1:+.1%} ± {error:.1%}" for value, error in found.values())
    return f"| `{call.format('…')}` | {reference:.2g} | {' | '.join(cells)} |"


if __name__ == "__main__":
    if sys.argv[1:] == ["bias"]:
        print(f"| model | P | {' | '.join(map(str, STEPS))} |\n" + "| --- " * 6 + "|")
        for call, n, options in [
            ("parallel_routes(7.75, dt={})", 100_000, {}),
            ("parallel_routes(9.75, dt={})", 100_000, {}),
            ("parallel_routes(opposite=True, dt={})", 100_000, {"control": opposite_control}),
            ("crossing_routes(dt={})", 300_000, {"control": crossing_control}),
        ]:
            print(bias(call, n, **options), flush=True)
    else:
        print("| model | method | estimate | status | exact | n | seconds |\n" + "| --- " * 7 + "|")
        for call, methods in CASES.items():
            for method in methods:
                print(to_tolerance(call, method), flush=True)

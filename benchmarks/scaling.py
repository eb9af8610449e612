"""How runs scale: with a second thread, and with n in time and in memory.

Run `python benchmarks/scaling.py` on an idle machine. `estimate` is timed from outside. The gain of
two independent processes is given beside that of two threads, since no program can gain more.
"""

import functools
import multiprocessing
import threading
from collections.abc import Iterator

import psutil
from measuring import Row, in_turns, seconds

import rarebench as rb
from rarebench import models
from rarebench.engine.threads import available_threads

WALK = models.gaussian_walk(4.0)
EULER = models.brownian_bridge(2.0, scheme="euler", dt=1e-3)
OU = models.ornstein_uhlenbeck(3.5)
IPS = {"log_potential": lambda x, t: 1.1 * x[0]}

# The model, the method, n, the replicates and the options.
SHARED = {
    "one run of splitting, Euler bridge": (EULER, "splitting", 50_000, 1, {}),
    "one run of splitting, short passages": (OU, "splitting", 200_000, 1, {}),
    "one run of ips, Gaussian walk": (models.gaussian_walk(15.0), "ips", 1_000_000, 1, IPS),
    "200 runs of splitting, short passages": (OU, "splitting", 1000, 200, {}),
    "200 runs of i2s, exact bridge": (models.brownian_bridge(2.0), "i2s", 1000, 200, {}),
}
# Steps are cheap in these models, so that the cost of a large table has nowhere to hide.
GROWING = {
    "splitting": (models.brownian_bridge(1.5), {}),
    "i2s": (models.brownian_bridge(1.5), {}),
    "ips": (models.gaussian_walk(15.0), IPS),
    "crude": (WALK, {}),
    "ams": (WALK, {}),
    "weighted_ensemble": (WALK, {}),
    "importance_sampling": (WALK, {}),
    "sis": (models.gaussian_walk(2.0, steps=3), {}),
}


def run(model, method, n, replicates, options, threads=1):
    rb.estimate(model, method, n=n, replicates=replicates, seed=1, threads=threads, **options)


def beside_a_copy(case):
    """The seconds that a run takes while another process does the same."""
    context = multiprocessing.get_context("fork")
    ready = context.Event()

    def repeat():
        while True:
            ready.set()
            run(*case)

    copy = context.Process(target=repeat)
    copy.start()
    try:
        ready.wait()
        return seconds(lambda: run(*case))
    finally:
        copy.kill()
        copy.join()


def two_threads(name, case, turns):
    measures = [functools.partial(seconds, functools.partial(run, *case, k)) for k in (1, 2)]
    if "fork" in multiprocessing.get_all_start_methods():
        measures.append(lambda: beside_a_copy(case))
    one, two, *beside = in_turns(measures, turns)
    note = f"two independent processes gain {2 * one / beside[0]:.2f}" if beside else ""
    case = f"two threads: {name}, n = {case[2]:,}"
    return Row(case, "s", two, "one thread", one, at_least=1.7, note=note)


def with_peak_memory(task):
    """The task's seconds, and the most that it adds to the resident memory."""
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch():
        while not done.wait(0.005):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    try:
        return seconds(task), max(sizes) - sizes[0]
    finally:
        done.set()


def growth(method, model, options, small=10**5, large=10**7):
    (few,) = in_turns([lambda: seconds(lambda: run(model, method, small, 1, options))], 5)
    many, peak = with_peak_memory(lambda: run(model, method, large, 1, options))
    case = f"{method}, n = {large:,}"
    yield Row(
        case, "ns a particle", 1e9 * many / large, f"n = {small:,}", 1e9 * few / small, at_most=1.5
    )
    yield Row(f"memory of {case}", "bytes a particle", peak / large, at_most=200)


def rows(quick: bool = False) -> Iterator[Row]:
    if available_threads() > 1:
        for name, case in list(SHARED.items())[:: 4 if quick else 1]:
            yield two_threads(name, case, turns=1 if quick else 3)
    for method, (model, options) in list(GROWING.items())[: 1 if quick else None]:
        yield from growth(method, model, options)


if __name__ == "__main__":
    for row in rows():
        print(f"{row.case:62} {row.ours:8.3g} {row.unit:17} {row.figure:7.3g}  {row.note}")

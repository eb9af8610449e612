"""The cost of a step of `splitting`, against the loops that a user of Numba or NumPy would write.

All sides use one thread and take turns. rarebench is timed from outside, so its tracing, its pilot,
its resampling and the building of its Dataset all count. The loops only run plain paths with
discrete monitoring, which is the least that a step can ask of them.
"""

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numba
import numpy as np
from measuring import Row, in_turns

import rarebench as rb
from rarebench.engine.normals import standard_normal

PARTICLES = 50_000
STEPS = 2_000_000  # in a turn of a yardstick
UNIT = "ns a step"


class Case(NamedTuple):
    drift: Callable
    threshold: float
    dt: float = 1e-3
    dimension: int = 1
    target: float | None = None  # for the scalar loop's time over ours
    on_arrays: Callable | None = None  # the drift for NumPy, if it must be written otherwise


def with_branches(x, t):
    spring = -x[0] if x[1] > 0 else -2 * x[0]
    friction = -x[3] if abs(x[0]) < 1 else -3 * x[3]
    return spring + x[2], x[0] - x[1], max(x[3], 0.0) - x[2], friction


def with_branches_on_arrays(x, t):
    spring, friction = np.where(x[1] > 0, -1, -2) * x[0], np.where(abs(x[0]) < 1, -1, -3) * x[3]
    return spring + x[2], x[0] - x[1], np.maximum(x[3], 0.0) - x[2], friction


CASES = {
    "bridge": Case(lambda x, t: (-x[0] / (1 - t),), 2.5),
    "double well": Case(lambda x, t: (x[0] - x[0] * x[0] * x[0],), 2.8, target=5),
    "sin and tanh": Case(
        lambda x, t: (math.sin(x[0]) - 2 * math.tanh(x[0]),),
        3.5,
        target=5,
        on_arrays=lambda x, t: (np.sin(x[0]) - 2 * np.tanh(x[0]),),
    ),
    "4 dimensions, branches": Case(
        with_branches, 3.5, dimension=4, target=3, on_arrays=with_branches_on_arrays
    ),
    # A passage takes only some 20 steps here, so selection weighs ten times as much.
    "double well, dt = 0.01": Case(lambda x, t: (x[0] - x[0] * x[0] * x[0],), 2.8, dt=1e-2),
}


def scalar_loop(case):
    drift, dt, threshold = numba.njit(case.drift), case.dt, case.threshold
    steps, root_dt, start = round(1 / dt), math.sqrt(dt), (0.0,) * case.dimension

    @numba.njit(inline="always")
    def step_1(x, b, rng):
        return (x[0] + b[0] * dt + root_dt * rng.standard_normal(),)

    @numba.njit(inline="always")
    def step_4(x, b, rng):
        return (
            x[0] + b[0] * dt + root_dt * rng.standard_normal(),
            x[1] + b[1] * dt + root_dt * rng.standard_normal(),
            x[2] + b[2] * dt + root_dt * rng.standard_normal(),
            x[3] + b[3] * dt + root_dt * rng.standard_normal(),
        )

    step = {1: step_1, 4: step_4}[case.dimension]

    @numba.njit
    def paths(n, rng):
        cost = 0
        for _ in range(n):
            x = start
            for k in range(steps):
                x = step(x, drift(x, k * dt), rng)
                cost += 1
                if x[0] >= threshold:
                    break
        return cost

    return lambda: paths(STEPS // steps, np.random.default_rng(1))


def numpy_loop(case, n=10_000):
    """On arrays that stay in the cache."""
    drift, steps = case.on_arrays or case.drift, min(STEPS // n, round(1 / case.dt))

    def paths():
        rng, x, hit = np.random.default_rng(1), np.zeros((case.dimension, n)), np.zeros(n, bool)
        for k in range(steps):
            moves = rng.normal(0, math.sqrt(case.dt), x.shape)
            for move, b in zip(moves, drift(x, k * case.dt), strict=True):
                move += b * case.dt
            x += moves
            hit |= x[0] >= case.threshold
        return n * steps

    return paths


def normals(draw, n=50_000):
    """Into an array that stays in the cache."""
    rng = np.random.default_rng(1)
    return lambda: sum(draw(rng, (n,)).size for _ in range(STEPS // n))


def splitting(case, monitor, n):
    model = rb.Diffusion(
        drift=case.drift,
        diffusion=lambda x, t: (1.0,) * case.dimension,
        start=(0.0,) * case.dimension,
        dt=case.dt,
        horizon=1.0,
        monitor=monitor,
        score=lambda x, t: x[0],
        threshold=case.threshold,
    )
    return lambda: rb.estimate(model, "splitting", n=n, seed=1, threads=1)["cost"].item()


def per_step(run):
    def nanoseconds():
        began = time.perf_counter()
        steps = run()
        return (time.perf_counter() - began) / steps * 1e9

    return nanoseconds


def rows(quick: bool) -> Iterator[Row]:
    n, turns = (5_000, 1) if quick else (PARTICLES, 5)
    for name, case in list(CASES.items())[: 2 if quick else None]:
        runs = [splitting(case, monitor, n) for monitor in ("discrete", "continuous")]
        runs += [scalar_loop(case), numpy_loop(case)]
        if name == "bridge":
            runs += [normals(standard_normal), normals(np.random.Generator.standard_normal)]
        ours, continuous, scalar, arrays, *alone = in_turns(map(per_step, runs), turns)

        yield Row(name, UNIT, ours, "scalar Numba", scalar, at_least=case.target)
        yield Row(name, UNIT, ours, "vectorised NumPy", arrays)
        for whose, normal in zip(("our", "NumPy's"), alone, strict=False):
            yield Row(name, UNIT, ours, f"{whose} normal alone", normal, at_most=2)
        yield Row(f"{name}, continuous", UNIT, continuous, "discrete", ours, at_most=1.5)

"""What `rb.Simulator` adds to a trivial step, and what a second worker process gains."""

import time

import numpy as np

import rarebench as rb


class Walk:
    def __init__(self, rng):
        self.x = 0.0

    def step(self, rng):
        self.x += rng.normal()
        return self

    def slow_step(self, rng):
        self.x += sum(rng.normal() for _ in range(100)) / 10
        return self


def model(step, horizon, threshold):
    return rb.Simulator(
        start=Walk, step=step, score=lambda walk: walk.x, threshold=threshold, horizon=horizon
    )


def least(clock, action):
    times = []
    for _ in range(3):
        began = clock()
        action()
        times.append(clock() - began)
    return min(times)


def bare_loop(walks, n):
    rng, step, score, threshold = np.random.default_rng(1), walks.step, walks.score, walks.threshold
    for _ in range(n):
        state = walks.start(rng)
        for _ in range(walks.horizon):
            state = step(state, rng)
            if score(state) >= threshold:
                break


def overhead(horizon, n):
    walks = model(Walk.step, horizon, 2.5 * horizon**0.5)
    bare = least(time.process_time, lambda: bare_loop(walks, n))
    ours = least(time.process_time, lambda: rb.estimate(walks, "crude", n=n, seed=1, threads=1))
    print(f"paths of {horizon} steps: {ours / bare:.1f} bare loops, {ours / n * 1e6:.0f} µs a path")


def gain(method, n, replicates):
    walks, settings = model(Walk.slow_step, 20, 12), {"n": n, "replicates": replicates, "seed": 1}
    one, two = (
        least(time.perf_counter, lambda t=t: rb.estimate(walks, method, threads=t, **settings))
        for t in (1, 2)
    )
    print(f"{replicates} of {method}, n = {n}: {one:.1f} s alone, {two:.1f} s with two workers")


if __name__ == "__main__":
    overhead(1000, 300)
    overhead(10, 10_000)
    gain("crude", 4000, 1)
    gain("splitting", 50, 8)

"""Runs replicates on threads, while the main thread shows progress and listens for Ctrl-C."""

import itertools
import sys
from collections import deque
from collections.abc import Generator
from concurrent.futures import wait
from typing import NamedTuple

from tqdm import tqdm

from rarebench.engine import stopwatch
from rarebench.engine.run import Run
from rarebench.engine.threads import Pool, Team
from rarebench.methods.outcome import Estimator, Outcome
from rarebench.methods.visits import with_visits

_BAR = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"


class Replicate(NamedTuple):
    outcome: Outcome
    cost: int
    seconds: float


def replicate_all(
    estimator: Estimator, n: int, indices: range, seed: int, threads: int, at_once: int
) -> Generator[Replicate, None, None]:
    """The replicates in order. Threads that have no replicate of their own help the others."""
    workers = min(threads, len(indices), at_once)

    def timed(run: Run) -> Replicate:
        team.join()
        began = stopwatch.now()
        outcome = with_visits(estimator(run, n), run, n)
        return Replicate(outcome, run.cost, stopwatch.now() - began)

    hidden = not (sys.stderr and sys.stderr.isatty())
    bar = tqdm(
        total=len(indices),
        bar_format=_BAR,
        delay=0.5,
        leave=False,
        disable=hidden,
        miniters=0,
        smoothing=0,
    )
    with bar, Pool(workers) as pool, Team(threads, runs=workers) as team:
        runs = (Run(seed, index, team) for index in indices)
        jobs = ((run, pool.submit(timed, run)) for run in runs)
        queue = deque(itertools.islice(jobs, 8 * workers))
        finished = cost = 0
        while queue:
            if wait([queue[0][1]], timeout=0.1).done:
                result = queue.popleft()[1].result()
                queue.extend(itertools.islice(jobs, 1))
                cost += result.cost
                finished += 1
                yield result
            if not hidden:
                steps = cost + sum(run.cost for run, _ in queue)
                bar.set_postfix_str(f"{steps:.2g} steps", refresh=False)
                bar.update(finished + sum(run.progress for run, _ in queue) - bar.n)

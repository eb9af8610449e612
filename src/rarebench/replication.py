"""Runs replicates side by side, while the main thread shows progress and listens for Ctrl-C."""

import sys
from collections.abc import Generator
from typing import NamedTuple

from tqdm import tqdm

from rarebench.engine import stopwatch
from rarebench.engine.relay import Relay, processes_for
from rarebench.engine.run import Run
from rarebench.engine.threads import Team
from rarebench.methods.outcome import Estimator, Outcome
from rarebench.methods.visits import with_visits

LARGE = 2**18  # a run of more particles seldom holds Python's lock, and its memory counts
USUAL_SECONDS = 0.005  # of a small run, to judge what forks are worth
_BAR = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"


class Replicate(NamedTuple):
    outcome: Outcome
    cost: int
    seconds: float


def replicate_all(
    estimator: Estimator,
    n: int,
    indices: range,
    seed: int,
    threads: int,
    at_once: int,
    is_pure: bool = False,
) -> Generator[Replicate, None, None]:
    """The replicates in order. Threads that have no replicate of their own help the others.

    An estimator `is_pure` if its result is all that comes of it: then it may be forked.
    """
    workers, processes = min(threads, len(indices), at_once), 1
    if is_pure and n <= LARGE:
        processes = processes_for(len(indices) * USUAL_SECONDS * (1 + n / 5000), workers)
    team = Team(threads // processes, runs=min(threads // processes, -(-workers // processes)))
    running: set[Run] = set()

    def timed(k: int) -> Replicate:
        team.join()
        running.add(run := Run(seed, indices[k], team))
        began = stopwatch.now()
        outcome = with_visits(estimator(run, n), run, n)
        running.discard(run)
        return Replicate(outcome, run.cost, stopwatch.now() - began)

    with team, Relay(timed, len(indices), workers, processes) as relay, _bar(len(indices)) as bar:
        given = cost = 0
        while given < len(indices):
            for result in relay.results():
                given, cost = given + 1, cost + result.cost
                yield result
            if not bar.disable:
                runs = running.copy()
                steps = cost + sum(run.cost for run in runs)
                bar.set_postfix_str(f"{steps:.2g} steps", refresh=False)
                done = min(relay.finished + sum(run.progress for run in runs), len(indices))
                bar.update(done - bar.n)


def _bar(total: int) -> tqdm:
    hidden = not (sys.stderr and sys.stderr.isatty())
    return tqdm(
        total=total,
        bar_format=_BAR,
        delay=0.5,
        leave=False,
        disable=hidden,
        miniters=0,
        smoothing=0,
    )

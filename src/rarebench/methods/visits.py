"""Marks a run whose paths were never seen in modes that could matter."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from rarebench.engine.run import Run
from rarebench.engine.switches import Switches
from rarebench.methods.outcome import Outcome

NEGLIGIBLE = math.log(0.01)


def with_visits(outcome: Outcome, run: Run, n: int) -> Outcome:
    if (switches := run.switches) is None:
        return outcome
    distances = csgraph.shortest_path(switches.links, unweighted=True)[switches.start_law > 0]
    unseen = np.isfinite(distances).any(axis=0)
    unseen[list(run.modes_seen)] = False
    # What n paths all missed has a chance under 3 / n, for which the interval may have room.
    room = np.exp(outcome.interval.log_high) - np.exp(outcome.log_estimate)
    if not unseen.any() or room >= 3 / n:
        return outcome
    if _chance_of_visit(switches, unseen) <= np.exp(outcome.log_estimate + NEGLIGIBLE):
        return outcome
    remedy = 'Use the method "hybrid", which forces rare switches'
    return unvisited(outcome, np.flatnonzero(unseen), remedy)


def unvisited(outcome: Outcome, modes: Iterable[int], remedy: str) -> Outcome:
    names = list(map(str, modes))
    caution = (
        f"the rare mode{'s' * (len(names) > 1)} {', '.join(names)} went unvisited, so the estimate "
        f"may be too low by orders of magnitude. {remedy}"
    )
    interval = outcome.interval
    if outcome.log_estimate > -math.inf:
        interval = interval._replace(status="unvisited_modes")
    return replace(outcome, interval=interval, cautions=(*outcome.cautions, caution))


def _chance_of_visit(switches: Switches, modes: np.ndarray) -> float:
    """Or 1, where that is not known."""
    if switches.matrix is None or switches.steps is None:
        return 1.0
    absorbing = np.where(modes[:, None], np.eye(len(modes)), switches.matrix)
    return (switches.start_law @ np.linalg.matrix_power(absorbing, switches.steps))[modes].sum()

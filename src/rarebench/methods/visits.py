"""Marks a run whose paths were never, or too seldom, in modes that could matter."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import scipy

from rarebench.engine.run import Run
from rarebench.engine.switches import Switches
from rarebench.engine.tilting import Tilted
from rarebench.methods.outcome import Outcome

NEGLIGIBLE = math.log(0.01)
ENOUGH_EXPECTED = 10  # of n paths, those that take a switch
ENOUGH_SEEN = 100  # over all the stages and pilots of a run, where the former is not known


def with_visits(outcome: Outcome, run: Run, n: int) -> Outcome:
    if run.visitor is None or (switches := run.visitor.unforced) is None:
        return outcome
    starts, links = n * switches.start_law >= ENOUGH_EXPECTED, switches.links
    likely = (n * switches.taken >= ENOUGH_EXPECTED) & (run.entries > 0)
    is_seen_enough = links & (run.entries >= ENOUGH_SEEN)
    if isinstance(run.visitor, Tilted):  # which takes switches more often than the model does
        starts, likely = switches.start_law > 0, likely | is_seen_enough
    starts[switches.start_law.argmax()] = True
    likely |= is_seen_enough & (switches.steady == 0)
    missed = _reached(links, switches.start_law > 0) & ~_reached(likely, starts)

    # What n paths all miss has a chance under 3 / n, for which the interval may have room.
    room = np.exp(outcome.interval.log_high) - np.exp(outcome.log_estimate)
    if not missed.any() or (room >= 3 / n and outcome.interval.status in ("ok", "extinct")):
        return outcome
    if _chance_of_visit(switches, missed) <= np.exp(outcome.log_estimate + NEGLIGIBLE):
        return outcome
    remedy = 'Use the method "hybrid", which forces rare switches'
    return unvisited(outcome, np.flatnonzero(missed), remedy)


def unvisited(outcome: Outcome, modes: Iterable[int], remedy: str) -> Outcome:
    names = ", ".join(map(str, modes))
    subject = f"modes {names} were" if "," in names else f"mode {names} was"
    caution = (
        f"the rare {subject} never visited, or too seldom, so the estimate may be too low by "
        f"orders of magnitude. {remedy}"
    )
    interval = outcome.interval
    if outcome.log_estimate > -math.inf:
        interval = interval._replace(status="unvisited_modes")
    return replace(outcome, interval=interval, cautions=(*outcome.cautions, caution))


def _reached(links: np.ndarray, starts: np.ndarray) -> np.ndarray:
    distances = scipy.sparse.csgraph.shortest_path(links, unweighted=True)
    return np.isfinite(distances[starts]).any(axis=0)


def _chance_of_visit(switches: Switches, modes: np.ndarray) -> float:
    """Or 1, where that is not known."""
    if switches.matrix is None or switches.steps is None:
        return 1.0
    absorbing = np.where(modes[:, None], np.eye(len(modes)), switches.matrix)
    return (switches.start_law @ np.linalg.matrix_power(absorbing, switches.steps))[modes].sum()

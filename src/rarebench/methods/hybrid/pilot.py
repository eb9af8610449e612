"""Pilots find how rare the event is, when to select, and each group's chance of finishing."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rarebench.engine.forcing import Forced
from rarebench.engine.run import Run
from rarebench.engine.weights import log_sums_by
from rarebench.methods.hybrid.ensemble import Ensemble, Moves
from rarebench.methods.hybrid.guides import Cloud, log_tails, tail_guide
from rarebench.methods.interacting import HOPELESS
from rarebench.methods.potentials import Curve

FIRST_FLOOR = -30.0
STRIDE = 1.1  # the usual change in the log of a path's rarity, between selections
MOST_LEAVING = 0.5  # the share of a group's paths that may leave it meanwhile
FEWEST_SELECTIONS = 20  # within a horizon
LEAST_FORCED, MOST_FORCED = 0.01, 0.2  # switches on a path, between selections
FORCED_IN_ALL = 4
PER_BIN = 40
FALL = 3.0  # of the log chance, with each bin from which no path was seen to finish
MOST_RECORDED = 4 * 10**6  # moves of one path


@dataclass
class Plan:
    """Paths whose weight is under the floor hardly matter."""

    log_floor: float
    clocks: list[float] = field(default_factory=lambda: [0.0])
    chances: dict[float, dict[int, Curve]] = field(default_factory=dict)
    stalled_at: float | None = None

    @property
    def forced(self) -> float:
        """Each forced switch is a sample of a rare one, but adds noise to the weight that stays."""
        return min(max(FORCED_IN_ALL / len(self.clocks), LEAST_FORCED), MOST_FORCED)

    def intervals(self) -> Iterator[tuple[float, float]]:
        gap = max(np.diff(self.clocks[-2:]), default=1)
        later = itertools.count(self.clocks[-1] + gap, gap)
        return itertools.pairwise(itertools.chain(self.clocks, later))

    def __call__(self, cloud: Cloud, clock: float) -> np.ndarray:
        """The log chance of finishing."""
        return _looked_up(self.chances.get(clock, {}), cloud.heights, cloud.members)


class Record(NamedTuple):
    """The paths at a selection, their children, and what became of those."""

    clock: float
    heights: np.ndarray
    members: dict[int, np.ndarray]
    parents: np.ndarray
    moves: Moves


class Sweep(NamedTuple):
    log_telling: float
    highest: np.ndarray  # in each group
    clocks: list[float]
    records: list[Record]


def plan_of(run: Run, process: Forced, group_of: np.ndarray, size: int) -> Plan:
    """Sweeps go ever deeper until one meets the event. The last is as deep as the run need be."""
    log_floor, highest = FIRST_FLOOR, np.array(-math.inf)
    while (seen := _sweep(run, process, group_of, size, log_floor)).log_telling < log_floor:
        is_stuck = log_floor <= HOPELESS or (seen.highest <= highest).all()
        highest = np.maximum(highest, seen.highest)
        if is_stuck and seen.log_telling == -math.inf:
            return Plan(log_floor, seen.clocks, stalled_at=float(highest.max()))
        log_floor = max(2 * log_floor, seen.log_telling - 10)
    last = _sweep(run, process, group_of, size, _floor(seen.log_telling, seen.clocks))
    log_floor = _floor(np.logaddexp(seen.log_telling, last.log_telling), last.clocks)
    return Plan(log_floor, last.clocks, _chances(last.records))


def _floor(log_telling: float, clocks: list[float]) -> float:
    """Paths of this weight can be lost at every selection."""
    return log_telling - math.log(10 * len(clocks))


def _sweep(run: Run, process: Forced, group_of: np.ndarray, size: int, log_floor: float) -> Sweep:
    """A run that is guided by the tails alone, and sets its pace as it goes."""
    ensemble, clocks, records = Ensemble(run, process, group_of, size), [0.0], []
    longest = math.ceil((process.steps or process.model.max_steps) / FEWEST_SELECTIONS)
    highest, gap, before = np.full(len(group_of), -math.inf), 1.0, None
    while not ensemble.is_spent(log_floor):
        cloud, floor = (
            ensemble.cloud(),
            max(log_floor, _floor(ensemble.log_telling, clocks) - 2),
        )
        now = np.c_[group_of[cloud.atoms.modes], log_tails(cloud, floor)]
        if before is not None:
            wanted = round(gap) * _change_of_pace(*before, now)
            gap = min(max((gap + wanted) / 2, 1), longest)
        for group, members in cloud.members.items():
            highest[group] = max(highest[group], cloud.heights[members[0]])

        parents = ensemble.select(cloud, tail_guide(cloud, floor))
        moves = ensemble.advance(clocks[-1] + round(gap), MOST_FORCED)
        if len(clocks) * size <= MOST_RECORDED:
            records.append(Record(clocks[-1], cloud.heights, cloud.members, parents, moves))
        clocks.append(ensemble.clock)
        before = now[parents], moves.going
    ensemble.finish()
    is_whole = len(records) == len(clocks) - 1
    return Sweep(ensemble.log_telling, highest, clocks, records if is_whole else [])


def _change_of_pace(before: np.ndarray, going: np.ndarray, now: np.ndarray) -> float:
    """The columns are each path's group and log rarity, which diffuses. To end is to leave."""
    groups, stayed = before[:, 0].astype(int), before[going, 0] == now[:, 0]
    stride = abs(now - before[going])[stayed, 1].sum() / max(stayed.sum(), 1)
    counts = np.bincount(groups)
    leaving = ((counts - np.bincount(groups[going], stayed, len(counts))) / (counts + 20)).max()
    return 1 / np.clip(max((stride / STRIDE) ** 2, leaving / MOST_LEAVING), 0.5, 2)


def _chances(records: list[Record]) -> dict[float, dict[int, Curve]]:
    """Going back in time, the chance from a bin is the mean of that from where its paths went."""
    chances: dict[float, dict[int, Curve]] = {}
    onward = None
    for clock, heights, members, parents, moves in reversed(records):
        log_values = moves.log_payoffs.copy()
        log_values[moves.going] = -math.inf if onward is None else onward
        log_sums = log_sums_by(parents, log_values + moves.log_ratios, len(heights))
        counts = np.bincount(parents, minlength=len(heights))
        curves = {g: _curve(heights[i], log_sums[i], counts[i]) for g, i in members.items()}
        chances[clock] = {group: curve for group, curve in curves.items() if curve}
        onward = _looked_up(chances[clock], heights, members)
    return chances


def _curve(heights: np.ndarray, log_sums: np.ndarray, counts: np.ndarray) -> Curve | None:
    """From paths in falling order of height, with the sum and count of their children's chances."""
    if (log_sums == -math.inf).all():
        return None
    heights, log_sums, counts = (a[counts > 0][::-1] for a in (heights, log_sums, counts))
    below = (np.cumsum(counts) - counts)[np.searchsorted(heights, heights)]
    bins = np.unique(below * max(counts.sum() // PER_BIN, 1) // counts.sum(), return_inverse=True)[
        1
    ]
    sizes = np.bincount(bins, counts)
    values = log_sums_by(bins, log_sums) - np.log(sizes)
    known, places = np.flatnonzero(values > -math.inf), np.arange(len(sizes))
    filled = np.interp(places, known, values[known]) - FALL * np.maximum(known[0] - places, 0)
    return Curve(np.bincount(bins, counts / sizes[bins] * heights), filled)


def _looked_up(
    curves: dict[int, Curve], heights: np.ndarray, members: dict[int, np.ndarray]
) -> np.ndarray:
    log_chances = np.full(len(heights), -math.inf)
    for group in curves.keys() & members.keys():
        log_chances[members[group]] = curves[group](heights[members[group]])
    return log_chances

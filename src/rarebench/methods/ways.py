"""Several ways to the event.

One tilt can settle on one way and leave the others out. So each piece of a score such as
max(x[0], abs(x[1])) gets a pilot and a tilt of its own. For ways that the score does not spell out,
the ends of a pilot's first paths are compared with those of its last, and a side that has been lost
gets a pilot too, as do the paths that take a rare turn. Each tilt estimates only the paths that end
in its own region.
"""

import math
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from rarebench.engine.learned_tilt import LearnedTilt
from rarebench.engine.process import Measure
from rarebench.engine.run import Run
from rarebench.methods.elite import Elite, Region, Side, has_turned
from rarebench.methods.tilt_pilot import Pilot, is_good, learn

MOST_PILOTS = 12
SEEN, LOST = 4, 0.03  # paths of the first round, and a share of the last round's
SCOUTS = 300
NEGLIGIBLE = math.log(1e-5)


class Ways(NamedTuple):
    """The pilots' regions are a partition of all states."""

    pilots: list[Pilot]
    complete: bool = True  # whether every promising side that was lost has been followed


def learn_ways(run: Run, family: LearnedTilt) -> Ways:
    firsts = [
        [part for pilot in _by_turns(run, family.climbing(k)) for part in _unstalled(run, pilot)]
        for k in range(family.pieces_of.count)
    ]
    guesses = np.array([max(pilot.log_guess for pilot in pilots) for pilots in firsts])
    if not (kept := np.flatnonzero(guesses > guesses.max() + NEGLIGIBLE).tolist()):
        return Ways(max(firsts, key=lambda pilots: pilots[0].stalled_at or 0))

    def leads(k: int) -> Side:
        return lambda ends: family.pieces_of(ends)[:, kept].argmax(axis=1) == kept.index(k)

    found = [(k, _by_sides(run, pilot)) for k in kept for pilot in firsts[k]]
    pilots = [
        pilot._replace(region=pilot.region.within(leads(k), True)) if len(kept) > 1 else pilot
        for k, ways in found
        for pilot in ways.pilots
    ]
    return Ways(pilots, all(ways.complete for _, ways in found))


def _by_turns(run: Run, family: LearnedTilt) -> list[Pilot]:
    """A failure may be too rare for any plain path to meet, and yet be much of the event."""
    if family.picks:
        run.advance(family, scouts := family.start(SCOUTS, run.rng))
        boosted = family.boosted(1 / max(scouts.clock.mean(), 2))
        run.advance(boosted, scouts := boosted.start(SCOUTS, run.rng))
    if not family.picks or not has_turned(scouts).any():
        return [learn(run, family, Region())]
    halves = [
        learn(run, family, Region().within(has_turned, False)),
        learn(run, boosted, Region().within(has_turned, True)),
    ]
    lesser, greater = sorted(halves, key=attrgetter("log_guess"))
    if _matters(lesser, greater):
        return halves
    return [greater._replace(region=Region())]


def _unstalled(run: Run, pilot: Pilot) -> list[Pilot]:
    """Pushes towards two opposite sides can cancel, and leave a pilot where it began."""
    assert pilot.family
    return [pilot] if pilot.stalled_at is None else _halved(run, pilot.family, pilot)


def _by_sides(run: Run, whole: Pilot) -> Ways:
    family = whole.family
    assert family
    pilots: list[Pilot] = []
    pending = _halved(run, family, whole)
    count, complete = len(pending), True
    while pending:
        pilot = pending.pop()
        for side in _sides(family, pilot):
            there, first, last = pilot.region.within(side, True), pilot.first, pilot.last
            assert first and last
            is_promising = there(first.ends).sum() >= SEEN
            is_seen = is_promising or there(first.everyone).sum() >= SEEN
            if not is_seen or there(last.ends).sum() >= LOST * pilot.region(last.ends).sum():
                continue
            if count == MOST_PILOTS:
                complete &= not is_promising
                continue
            other, count = learn(run, family, there), count + 1
            if _matters(other, pilot):
                pilot = pilot._replace(region=pilot.region.within(side, False))
                pending.append(other)
        pilots.append(pilot)
    return Ways(pilots, bool(complete))


def _matters(other: Pilot, pilot: Pilot) -> bool:
    return other.log_guess > pilot.log_guess + NEGLIGIBLE


def _halved(run: Run, family: LearnedTilt, whole: Pilot) -> list[Pilot]:
    """A tilt that serves two sides at once, and poorly, gives way to one for each."""
    assert whole.last
    if len(whole.last.ends) and (whole.stalled_at is not None or not is_good(whole.last)):
        for side in _sides(family, whole):
            if LOST <= side(whole.last.ends).mean() <= 0.5:
                halves = [learn(run, family, whole.region.within(side, s)) for s in (True, False)]
                return halves if all(half.stalled_at is None for half in halves) else [whole]
    return [whole]


def _sides(family: LearnedTilt, pilot: Pilot) -> list[Side]:
    """The signs of the score's slopes, and the two sides of a coordinate that the event spreads."""

    def beyond(values_of: Measure, column: int, centre: float, above: bool) -> Side:
        return lambda ends: (values_of(ends)[:, column] > centre) == above

    assert pilot.first
    tests: list[tuple[Measure, int, float]]
    tests = [(family.slopes_of, k, 0.0) for k in range(family.slopes_of.count)]
    tests += [(attrgetter("state"), *pair) for pair in _spread_coordinates(pilot.first)]
    return [beyond(*test, above) for test in tests for above in (True, False)]


def _spread_coordinates(elite: Elite) -> list[tuple[int, float]]:
    """Those that lie on both sides of their usual centre, and further out, on the best paths."""
    usual, ends = elite.everyone.state, elite.ends.state
    if not len(ends):
        return []
    centre = np.median(usual, axis=0)
    fewer = np.minimum((ends > centre).mean(axis=0), (ends < centre).mean(axis=0))
    is_wider = ends.var(axis=0) > (1 + 4 / math.sqrt(len(ends))) * usual.var(axis=0)
    return [(i, centre[i]) for i in np.flatnonzero(is_wider & (fewer > 0.15)).tolist()]

"""Runs methods until one of them meets the goal, and another has checked it if it shifts the noise.

Each turn goes to the method that promises to finish with the least further effort. So a dear pilot
is made only if the methods so far would be dearer still.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rarebench.engine import memory
from rarebench.engine.run import BudgetSpent, Run
from rarebench.methods.auto.explanation import explained
from rarebench.methods.auto.series import COMPILED, PYTHON, Entrant, Series, Usage, Z
from rarebench.methods.auto.verdicts import confirms, error_to_confirm, outdoing
from rarebench.methods.goal import Goal
from rarebench.methods.outcome import Interval, Outcome
from rarebench.models.kinds import Model, Simulator

TRIAL = 100, 1000  # the least and the most particles in a first batch
GROWTH, LEAP = 4, 30  # the most from one batch to the next: while in doubt, and otherwise
BATCH_BYTES, PYTHON_BATCH = 2**28, 2**17
USUAL_RTOL, ENDLESS_RTOL = 0.1, 1e-4  # what is aimed at with no goal, and with a budget alone
# Doubts that more particles do not answer, each with the number of batches that show it.
LASTING = {"missed_ways": 2, "unsettled": 1, "exploded": 1, "no_interval": 1, "out_of_calls": 1}
PATIENCE = 100  # with a method in doubt, or with a check, in units of the first entrant's effort
MOMENT = 2e7  # a compiled model's least unit of effort, which no one would notice
COMMON = math.log(1e-3)  # plain paths meet all that matters to such an event
NOTHING = Outcome(math.nan, Interval(math.nan, math.nan, "out_of_budget"))


@dataclass(frozen=True)
class Contest:
    model: Model
    entrants: list[Entrant]
    goal: Goal = Goal()  # noqa: RUF009 (it is frozen)
    explains: bool = False  # as `auto` does

    def __post_init__(self) -> None:
        self.entrants[0].estimator()  # so that bad input is refused before any run

    def __call__(self, run: Run, n: int) -> Outcome:
        return _Race(self, run, n).outcome()


class _Race:
    def __init__(self, contest: Contest, run: Run, n: int) -> None:
        model, goal = contest.model, contest.goal
        self.contest, self.run, self.goal, self.n = contest, run, goal, n
        self.is_compiled = model.monitor != "static" and not isinstance(model, Simulator)
        self.meter = partial(Usage.of, run, *(COMPILED if self.is_compiled else PYTHON))
        self.began = self.meter()
        rtol = goal.rtol or (ENDLESS_RTOL if goal.is_set else USUAL_RTOL)
        self.target = math.log1p(rtol) / Z
        self.trial = min(max(n, TRIAL[0]), TRIAL[1])
        tuning = self.trial if contest.explains else n
        self.field = [Series(entrant, run, self.meter, tuning) for entrant in contest.entrants]
        most = BATCH_BYTES // memory.of_particles(1, model)
        self.largest = max(n, self.trial, most if self.is_compiled else min(most, PYTHON_BATCH))
        self.unit = self.checking = 0.0  # the first entrant's first effort, and that of the check

    def outcome(self) -> Outcome:
        first = self.field[0]
        if not self.goal.is_set and self.contest.model.monitor == "static":
            del self.field[1:]  # each call may be dear, so none is spent on a choice
            first.draw(self.n)
            return self._told(first.outcome, first)
        is_spent = self._race()
        if not first.batches:
            return self._told(NOTHING, None)
        return self._concluded(is_spent)

    def _concluded(self, is_spent: bool) -> Outcome:
        best = self._best(is_spent)
        witness = self._witness(best)
        if not self.goal.is_set:  # afresh, since the batches that won the choice may be lucky ones
            best.batches.clear()
            self._draw(best, self.n)
            if best.failure:
                return self._concluded(is_spent)
        interval = best.outcome.interval._replace(status=self._status(best, witness, is_spent))
        return self._told(replace(best.outcome, interval=interval), best, witness)

    def _race(self) -> bool:
        """Returns whether it was the budget that ended it."""
        run, first = self.run, self.field[0]
        run.max_cost = self.began.cost + self.goal.max_cost
        run.deadline = self.began.seconds + self.goal.max_seconds
        try:
            first.draw(self.trial)
            self.unit = max(first.effort, MOMENT * self.is_compiled)
            while self._turn():
                pass
        except BudgetSpent:
            return True
        finally:
            run.max_cost = run.deadline = math.inf
        return False

    def _turn(self) -> bool:
        """Draws one batch, unless nothing is left to do."""
        hopefuls = [one for one in self.field if self._may_lead(one)]
        if not hopefuls:
            return False
        leader = min(hopefuls, key=lambda one: self._outlook(one, self.target))
        if leader.is_sound and self._check(leader):
            return True
        if leader.is_sound and self._is_done(leader):
            return False
        self._extend(leader, self.target, self._size_limit)
        return True

    def _check(self, leader: Series) -> bool:
        """Draws one batch for the leader's check, if that can be of use."""

        def outlook(one: Series) -> float:
            return self._outlook(one, error_to_confirm(one, leader))

        before, witness = self.meter(), self._witness(leader)
        is_owed = leader.entrant.shifts and not witness
        patience = PATIENCE if is_owed else PATIENCE / 5
        allowance = min(patience * self.unit - self.checking, self._room() / 2)
        hopefuls = [
            one
            for one in self.field
            if (not one.entrant.shifts if is_owed else one.entrant.explores and self._is_rare)
            and one is not leader
            and not confirms(one, leader)
            and self._may_go_on(one, self.largest)
            and outlook(one) <= allowance
        ]
        if not hopefuls:
            return witness is not None and leader.entrant.shifts and self._deepen(witness, leader)
        chosen = min(hopefuls, key=lambda one: (not one.entrant.explores, outlook(one)))
        if chosen.is_sound and chosen.error < leader.error:  # it is the leader that is vague
            self._extend(leader, chosen.error / 2, self.largest)
        else:
            self._extend(chosen, error_to_confirm(chosen, leader), self.largest)
        self.checking += self.meter().since(before).effort
        return True

    def _deepen(self, witness: Series, leader: Series) -> bool:
        """More than the least may show a smaller loss, or a way that few paths take."""
        spare = max(leader.effort, MOMENT * self.is_compiled) - witness.effort
        size = min(spare / witness.pace.effort, witness.lacking(2 * self.target), self.largest)
        if is_worth_it := size > witness.batches[-1].n and spare < self._room() / 4:
            self._draw(witness, size)
        return is_worth_it

    def _witness(self, leader: Series) -> Series | None:
        """Of the checks that have passed the leader, the one that has seen most."""
        passing = [one for one in self.field if one is not leader and confirms(one, leader)]
        return max(passing, key=lambda one: one.outcome.interval.log_low, default=None)

    @property
    def _is_rare(self) -> bool:
        first = self.field[0]
        return not (first.is_sound and first.outcome.log_estimate > COMMON)

    def _may_lead(self, series: Series) -> bool:
        if not series.batches and self._outlook(series, self.target) > self._room() / 3:
            return False
        return self._may_go_on(series, self._size_limit) and not outdoing(series, self.field)

    def _may_go_on(self, series: Series, limit: int) -> bool:
        if series.failure:
            return False
        if not series.batches or series.is_sound:
            return True
        outcome, size = series.outcome, series.batches[-1].n
        if outcome.log_estimate == -math.inf and (self.contest.explains or outcome.stalled_at):
            is_lost = outcome.stalled_at is not None and series is not self.field[0]
            limit = 0 if is_lost else min(limit, max(self.n, 10 * TRIAL[1]))
        elif outcome.log_estimate == -math.inf and math.isfinite(outcome.interval.log_high):
            return len(series.batches) < PATIENCE  # plain draws add up, however they are batched
        is_patient = series.effort < PATIENCE * self.unit / GROWTH or not self.contest.explains
        shown = Counter(batch.outcome.interval.status for batch in series.batches)
        is_lasting = any(shown[status] >= count for status, count in LASTING.items())
        return not is_lasting and size < limit and is_patient

    @property
    def _size_limit(self) -> int:
        return self.largest if self.goal.is_set else self.n

    def _is_done(self, leader: Series) -> bool:
        goal, last = self.goal, leader.batches[-1]
        # Once all the points of discrete inputs are known, no budget of calls would ever run out.
        is_free = last.n >= self.largest and not last.usage.cost
        is_endless = is_free and not goal.rtol and goal.max_seconds == math.inf
        is_met = leader.is_confirmed and (leader.error <= self.target or is_endless)
        return is_met or not goal.is_set

    def _outlook(self, series: Series, error: float) -> float:
        """The further effort that the series is likely to need for that error."""
        if series.is_sound:
            return series.pace.effort * max(series.lacking(error), 0)
        if series.batches:  # each batch that leaves a doubt makes the next less likely to end it
            more = max(series.lacking(error), _next_size(series, error))
            return series.pace.effort * more * 3 ** (len(series.batches) - 1)
        return self.unit * (series.entrant.price + (0 if self._is_rare else 5)) or -1

    def _extend(self, series: Series, error: float, limit: int) -> None:
        self._draw(series, min(_next_size(series, error), limit) if series.batches else self.trial)

    def _draw(self, series: Series, size: float) -> None:
        if series.batches:
            pace, (cost, seconds) = series.pace, self._left()
            affordable = 0.9 * min(cost / pace.cost, seconds / max(pace.seconds, 1e-12))
            if affordable < min(size, series.batches[-1].n / GROWTH):
                raise BudgetSpent
            size = min(size, affordable)
        try:
            series.draw(math.ceil(size))
        except (ValueError, TypeError) as error:
            # The first entrant vouches for the model. A tilt may drive it out of its domain.
            if series is self.field[0]:
                raise
            series.failure = error

    def _left(self) -> tuple[float, float]:
        now = self.meter()
        return self.run.max_cost - now.cost, self.run.deadline - now.seconds

    def _room(self) -> float:
        """What is left of the budget, as an effort."""
        used, (cost, seconds) = self.meter().since(self.began), self._left()
        return max(used.effort, 1) * min(cost / max(used.cost, 1), seconds / used.seconds)

    def _best(self, is_spent: bool) -> Series:
        def rank(one: Series) -> tuple[bool, bool, float]:
            distance = one.error if is_spent else self._outlook(one, self.target)
            is_found = math.isfinite(one.outcome.log_estimate)
            distance = distance if one.is_sound else one.error if is_found else math.inf
            return bool(outdoing(one, self.field)), not one.is_sound, distance

        return min((one for one in self.field if one.batches and not one.failure), key=rank)

    def _status(self, best: Series, witness: Series | None, is_spent: bool) -> str:
        if best.is_sound and outdoing(best, self.field):
            return "missed_ways"
        if is_spent and self.goal.rtol and not (best.is_sound and best.error <= self.target):
            return "out_of_budget"
        if best.is_sound and best.entrant.shifts and not witness:
            return "unchecked"
        return best.outcome.interval.status

    def _told(
        self, outcome: Outcome, best: Series | None, witness: Series | None = None
    ) -> Outcome:
        if self.contest.explains:
            outcome = explained(outcome, best, self.field, witness)
        counts = self.run.counts.items()  # of all the batches
        totals = {name: ((), np.array(count)) for name, count in counts if name in outcome.records}
        return replace(outcome, records=outcome.records | totals)


def _next_size(series: Series, error: float) -> float:
    """A little more than that error takes, so that it is seldom just missed."""
    needed, largest = series.lacking(0.93 * error), max(batch.n for batch in series.batches)
    if not series.is_sound:
        return min(max(needed, 2 * largest), GROWTH * largest)
    least = min(batch.n for batch in series.batches if batch.outcome.is_sound)
    return min(max(needed, least), LEAP * largest)

"""What the parts of `make bench` share. Each has a function `rows(quick)` that yields `Row`s."""

import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """A cost of rarebench's, beside a yardstick's in the same unit if it has one."""

    case: str
    unit: str
    ours: float
    yardstick: str = ""
    theirs: float | None = None
    at_least: float | None = None  # a target for theirs / ours
    at_most: float | None = None  # a target for ours / theirs, or for ours if there is no yardstick
    error: float | None = None  # the relative standard error of the ratio
    note: str = ""

    @property
    def figure(self) -> float:
        """The number that the target is for."""
        if self.theirs is None:
            return self.ours
        return self.theirs / self.ours if self.at_most is None else self.ours / self.theirs

    @property
    def is_met(self) -> bool | None:
        if self.at_least is not None:
            return self.figure >= self.at_least
        return None if self.at_most is None else self.figure <= self.at_most


def seconds(run: Callable[[], object]) -> float:
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def in_turns(measures: Iterable[Callable[[], float]], turns: int) -> list[float]:
    """The median of each, after a turn to warm up. Turns make the machine's drift cancel."""
    measures = list(measures)
    _, *results = ([measure() for measure in measures] for _ in range(turns + 1))
    return [statistics.median(column) for column in zip(*results, strict=True)]

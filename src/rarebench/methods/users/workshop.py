"""Compiles what a user's method asks for as it runs, outside the time of the run."""

import threading
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from rarebench.engine import stopwatch
from rarebench.engine.process import Measure, Process
from rarebench.engine.processes import stepping_process
from rarebench.models.kinds import Function, Model

Made = TypeVar("Made")


class Workshop:
    """Keeps what it makes for the method's options. Any other function is read afresh each time,
    since its constants may have changed; the same code still finds its kernel in the cache."""

    def __init__(self, model: Model, options: Iterable[Any]) -> None:
        self.model = model
        self._lasting = [None, *filter(callable, options)]
        self._made: dict[tuple[str, int], Any] = {}
        self._lock = threading.Lock()
        self._plain = self.process(None)

    def process(self, importance: Function | None) -> Process:
        def make() -> Process:
            process = stepping_process(self.model, importance)
            _ = process.score_of, process.log_payoff_of  # they compile on first use
            return process

        return self._once("process", importance, make)

    def measure(self, function: Function) -> Measure:
        name = getattr(function, "__name__", "function")
        return self._once("measure", function, lambda: self._plain.measure(name, function))

    def _once(self, kind: str, function: Function | None, make: Callable[[], Made]) -> Made:
        key = kind, id(function)
        with stopwatch.paused(), self._lock:
            made = self._made.get(key) or make()
            if any(function is lasting for lasting in self._lasting):
                self._made[key] = made
            return made

"""Guesses at a run's time and memory. A bad guess makes jobs uneven, and changes no result."""

import copy
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from rarebench.blackbox.program import Program
from rarebench.engine import memory
from rarebench.models.kinds import Model, Simulator
from rarebench.models.static import Static
from rarebench.study.grid import Cell, Study

IN_TIME = ("ips", "sis", "weighted_ensemble")  # most of their time goes on selection
FITTED = ("importance_sampling", "sis")  # their pilots fit a tilt
BY_PASSAGES = ("auto", "crude", "splitting", "i2s", "ips", "branching")
# All in seconds.
COMPILED_STEP, PYTHON_STEP, PYTHON_CALL, COSTLY_CALL = 2e-9, 3e-6, 1e-5, 0.1
LEARNING = {"potential": 0.2, "log_potential": 0.2, "alpha": 0.3, "importance": 0.8}
LONGEST_PROBE = 0.02
PROCESSES_MEGABYTES = 800  # Snakemake twice over, the job and its worker


class Costs:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._paces: dict[str, float] = {}  # by name, since a grid may vary a model 10,000 ways

    def seconds(self, cell: Cell) -> float:
        """The rough time of one run on one thread."""
        model, method = self._study.build(cell.model), cell.method.name
        if isinstance(model, Static):
            return self._static_seconds(model, cell)
        steps = model.horizon / getattr(model, "dt", 1) if model.horizon else 500
        step = COMPILED_STEP * model.dimension
        if isinstance(model, Simulator):
            step = PYTHON_STEP + self._pace(cell, _stepper, model)
        fixed = 0.1 if method in FITTED else 0.7 if method == "auto" else 5e-4
        learned = [name for name in LEARNING if cell.method.settings.get(name) == "learned"]
        fixed += sum(LEARNING[name] + 1e4 * step * steps for name in learned)
        step *= 8 if "importance" in learned else 1
        if method in IN_TIME and not cell.method.settings.get("levels"):
            return fixed + cell.n * (1e-7 * min(steps, 500) + 2 * step * steps)
        if cell.model.settings.get("scheme") == "exact" and method in BY_PASSAGES:
            steps *= "importance" in learned
        stages = 1 if method == "crude" else 40
        path = 50e-9 + step * steps / (1 if stages == 1 else 4)
        return fixed + stages * (80e-6 + cell.n * path)

    def megabytes(self, cell: Cell) -> float:
        """What one run adds to the processes of its job."""
        return 1.5e-6 * memory.of_particles(cell.n, self._study.build(cell.model))

    def _static_seconds(self, model: Static, cell: Cell) -> float:
        method, options = cell.method.name, cell.method.settings
        calls, budget = cell.n * (1 if method == "crude" else 6), options.get("max_calls")
        if not (isinstance(budget, int) and budget > 0):  # the cell's job refuses a bad one
            budget = None
        call = 3e-8 * (5 + model.dimension)
        if isinstance(model.score, Program) or options.get("store"):
            call += COSTLY_CALL  # too dear to be called for the sake of a guess
        elif not model.vectorized:
            call += COSTLY_CALL if budget else PYTHON_CALL + self._pace(cell, _scorer, model)
        fits = 0.004 * (10 + model.dimension) * (method in ("cross_entropy", "importance_sampling"))
        return 2e-3 + fits + call * min(calls, budget or calls)

    def _pace(self, cell: Cell, action: Callable[[Any], Callable[[], Any]], model: Model) -> float:
        """The seconds that uncompiled Python takes, of which nothing else gives a hint."""
        if cell.model.name not in self._paces:
            times: list[float] = []
            with suppress(Exception), np.errstate(all="ignore"):  # the cell's job will report it
                act = action(model)
                while len(times) < 9 and sum(times) < LONGEST_PROBE:
                    began = time.perf_counter()
                    act()
                    times.append(time.perf_counter() - began)
            self._paces[cell.model.name] = min(times, default=0)
        return self._paces[cell.model.name]


def _stepper(model: Simulator) -> Callable[[], None]:
    rng = np.random.default_rng(0)
    states = [copy.deepcopy(model.start(rng))]

    def step() -> None:
        states[0] = model.step(states[0], rng)
        model.score(states[0])

    return step


def _scorer(model: Static) -> Callable[[], Any]:
    median = model._space(np.zeros((1, model.dimension)))[0]
    return lambda: model.score(median.copy())

"""`importance="learned"`: the log of the chance of the event, as a pilot estimates it."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from rarebench.engine.blas import single_threaded
from rarebench.engine.learned_score import LearnedScore
from rarebench.engine.run import Run
from rarebench.methods.learning.cells import FEW_COORDINATES
from rarebench.methods.learning.exploration import Moves, explore
from rarebench.methods.learning.markov import targets_of
from rarebench.methods.learning.network import fitted, new_network
from rarebench.methods.outcome import Estimator, Piloted, tuned
from rarebench.methods.suitability import Unsuitable
from rarebench.models.kinds import Model, Simulator

SWEEPS = ((0.5, 8_000), (0.5, 12_000), (1.0, 40_000))  # the share of the paths; the rows to fit
MOST_INPUTS = 40

Method = TypeVar("Method", bound=Callable[..., Estimator])


def may_learn_importance(method: Method) -> Method:
    """Lets a method take importance="learned". It then gets the learned process in its place."""

    @functools.wraps(method)
    def learning(model: Model, **options: Any) -> Estimator:
        if not isinstance(word := options.get("importance"), str):
            return method(model, **options)
        if word != "learned":
            raise TypeError(f'importance must be a function like score, or "learned", not {word!r}')
        if not isinstance(options.get("levels"), str | None):
            raise ValueError('a learned importance has no scale beforehand: use levels="adaptive"')
        if reason := _objection(model):
            raise Unsuitable(f'importance="learned" does not suit this model: {reason}')
        blank = LearnedScore(model)
        method(model, **options | {"importance": blank})  # refuses bad options before any run

        def tune(run: Run, n: int) -> Estimator:
            process = learn_score(run, blank, _size(n, options.get("pilot")))
            return tuned(method(model, **options | {"importance": process}), run, n)

        return Piloted(tune)

    return cast(Method, learning)


def learn_score(run: Run, process: LearnedScore, size: int) -> LearnedScore:
    """Each sweep is steered by the score that the one before has learned."""
    with single_threaded():
        for share, rows in SWEEPS:
            moves = explore(run, process, int(share * size))
            if moves.rounds[-1] > 0:
                process = process.tuned(_parameters(run, process, moves, rows))
    return process


def _parameters(run: Run, process: LearnedScore, moves: Moves, rows: int) -> np.ndarray:
    """With many coordinates the cells follow the height, so each fit makes for better cells."""
    heights, network = moves.heights, None
    for _ in range(1 if process.coordinates <= FEW_COORDINATES else 2):
        targets = targets_of(process, moves, heights)
        network = network or new_network(targets.inputs, run.rng)
        sample = run.rng.permutation(len(targets.values))[:rows]
        network = fitted(network, *(column[sample] for column in targets))
        heights = network(moves.inputs)
    return network.parameters()


def _size(n: int, pilot: int | None) -> int:
    return max(int(pilot), 100) if pilot else min(max(1600, n // 10), 6000)


def _objection(model: Model) -> str | None:
    if isinstance(model, Simulator):
        return "it is a function of the coordinates, and a simulator's state has none"
    if model.monitor == "steady":
        return "it is the chance that a path meets the event before it ends, and these never end"
    if model.payoff is not None:
        return "it is the chance of the event, which says nothing of a payoff"
    if (count := model.dimension + getattr(model, "_modes", 1) - 1) > MOST_INPUTS:
        return f"it can read {MOST_INPUTS} coordinates and modes, and this model has {count}"
    return None

"""`importance="learned"`: the log of the chance of the event, as a pilot estimates it."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

from rarebench.engine.blas import single_threaded
from rarebench.engine.learned_score import TIME, LearnedScore
from rarebench.engine.run import Run
from rarebench.methods.learning import is_learned
from rarebench.methods.learning.cells import follows_height
from rarebench.methods.learning.exploration import Moves, bounded, explore
from rarebench.methods.learning.markov import CellChain
from rarebench.methods.learning.network import improved, new_network
from rarebench.methods.outcome import Estimator, Piloted, tuned
from rarebench.methods.suitability import Unsuitable
from rarebench.models.kinds import Model, Simulator

MOST_SWEEPS = 5  # before the last
AGREEMENT = 2.0  # between the logs of two sweeps' estimates
ROWS = 30_000  # the moves to which the last network is fitted
STEPS = (8, 3, 3, 3, 6)  # of least squares, between which the targets are renewed
MOST_INPUTS = 40

Method = TypeVar("Method", bound=Callable[..., Estimator])


def may_learn_importance(method: Method) -> Method:
    """Lets a method take importance="learned". It then gets the learned process in its place."""

    @functools.wraps(method)
    def learning(model: Model, **options: Any) -> Estimator:
        if not is_learned("importance", options.get("importance"), "a function like score"):
            return method(model, **options)
        if not isinstance(options.get("levels"), str | None):
            raise ValueError('a learned importance has no scale beforehand: use levels="adaptive"')
        if reason := _objection(model):
            raise Unsuitable(f'importance="learned" does not suit this model: {reason}')
        blank = LearnedScore(model)
        method(model, **options | {"importance": blank})  # refuses bad options before any run

        def tune(run: Run, n: int) -> Estimator:
            process = learn_score(run, blank, _size(model, n, options.get("pilot")))
            return tuned(method(model, **options | {"importance": process}), run, n)

        return Piloted(tune)

    return cast(Method, learning)


def learn_score(run: Run, process: LearnedScore, size: int) -> LearnedScore:
    """Each sweep is steered by the score that the one before has learned. Small ones go on until
    two agree on the probability, and a large one follows."""
    earlier = -math.inf
    with single_threaded():
        for _ in range(MOST_SWEEPS):
            moves = explore(run, process, size // 2)
            process = _taught(run, process, moves, ROWS // 3)
            if earlier > -math.inf and abs(moves.log_estimate - earlier) < AGREEMENT:
                break
            earlier = moves.log_estimate
        return _taught(run, process, explore(run, process, size), ROWS)


def _taught(run: Run, process: LearnedScore, moves: Moves, most_rows: int) -> LearnedScore:
    """Where the targets depend on the heights, each fit makes for better ones."""
    if not moves.rounds.any():  # every path ended where it started
        return process
    chain = CellChain(process, moves)
    targets, inputs = chain.targets(moves.heights), moves.inputs.copy()
    inputs[:, TIME] *= chain.is_timed
    network = new_network(inputs[targets.rows], run.rng)
    for turn, steps in enumerate(STEPS):
        if turn and (chain.is_timed or follows_height(process)):
            heights = network(inputs)
            targets = chain.targets(bounded(heights, heights[moves.rounds == 0]))
        some = run.rng.choice(len(targets.rows), min(most_rows, len(targets.rows)), replace=False)
        rows, values, is_cap = (column[some] for column in targets)
        network = improved(network, inputs[rows], values, is_cap, steps)
    return process.tuned(network.parameters())


def _size(model: Model, n: int, pilot: int | None) -> int:
    """Without a horizon all the rounds share their cells, so fewer paths fill them."""
    usual = 3200 if model.horizon else 800
    return max(int(pilot), 100) if pilot else min(max(usual, n // 20), 3 * usual)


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

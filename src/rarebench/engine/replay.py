"""Checks that a simulator's path depends on its state and its key alone, by walking it again."""

import itertools
import math
import pickle
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rarebench.engine import chance
from rarebench.engine.freezing import Survey
from rarebench.engine.particles import CLOCK, FATE, RUNNING
from rarebench.engine.walker import SCORE, Row, Walker

PATHS, STEPS = 8, 100  # the most in a rehearsal, and STEPS is the most in an audit too
_USE_RNG = (
    "Draw from the rng that start and step are given, or from the global random or numpy.random"
)


def rehearse(walker: Walker, generators: Sequence[Any]) -> int:
    """Refuses a model whose copies would not be independent. Returns the size of a state."""
    before = [_position(generator) for generator in generators]
    with walker.freezer.in_use():
        starts, steps = [walker.begin(key) for key in range(PATHS)], STEPS
        sizes = [len(frozen) for _, frozen in starts]
        _refuse_views(walker)
        for key, (row, frozen) in enumerate(starts):
            if row != walker.begin(key)[0]:
                raise ValueError(f"start gives different states for the same rng. {_USE_RNG}")
            if row[FATE] == RUNNING and steps:
                # A key of its own, or the steps would repeat the draws of the start.
                taken, last = audit(walker, row, frozen, PATHS + key, steps)
                steps, sizes[key] = steps - taken, max(len(frozen), len(last))
    for generator, position in zip(generators, before, strict=True):
        if _position(generator) != position:
            raise ValueError(
                f"the model draws from a {type(generator).__name__} outside its state, which no "
                f"seed controls and each worker would repeat. {_USE_RNG}"
            )
    return max(sizes)


def signature(walker: Walker) -> list[float]:
    """The scores along a few paths, by which to tell whether a worker has the same model."""
    scores: list[float] = []
    with walker.freezer.in_use():
        for key in range(PATHS):
            row, frozen = walker.begin(key)
            scores.append(row[SCORE])
            if row[FATE] == RUNNING and len(scores) < STEPS:
                scores += _scores(walker, row, frozen, PATHS + key, STEPS - len(scores))[0]
    return scores


def audit(walker: Walker, row: Row, frozen: bytes, key: int, steps: int) -> tuple[int, bytes]:
    """Returns the number of steps that it checked, and the state after them."""
    rules, path = walker.rules, (row, frozen, key, min(steps, STEPS))
    # With score and stop called twice and importance never, any change that they make will show.
    probing = rules._replace(
        score=_twice(rules.score), stop=rules.stop and _twice(rules.stop), importance=None
    )
    with walker.freezer.in_use():
        scores, last = _scores(walker, *path)
        if _scores(walker._replace(rules=probing), *path)[0] == scores:
            return len(scores), last
        if all(_scores(walker, *path)[0] == scores for _ in range(10)):
            raise ValueError(
                "score, stop or importance changes the state or draws random numbers, but they "
                "may only read the state: move that work into step"
            )
    raise ValueError(
        "the same state and the same rng led to different paths, so the model depends on something "
        "else: a generator of its own, a global or class variable that it changes, the clock, or "
        f"the order of a set. Keep all that changes in the state. {_USE_RNG}"
    )


def _scores(
    walker: Walker, row: Row, frozen: bytes, key: int, steps: int
) -> tuple[list[float], bytes]:
    scores, score = [], walker.rules.score

    def recording(state: Any) -> Any:
        scores.append(value := float(score(state)))
        return value

    recorder = walker._replace(rules=walker.rules._replace(score=recording))
    return scores, recorder.walk(row, frozen, (math.inf, -math.inf, row[CLOCK] + steps), key)[1]


def _twice(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda state: (function(state), function(state))[1]


def _position(generator: Any) -> bytes | None:
    try:
        return pickle.dumps(generator)
    except Exception:
        return None  # such as the system's, which has no state


def _refuse_views(walker: Walker) -> None:
    chance.follow(0)
    survey = Survey()
    try:
        survey.dump(walker.rules.start(chance.RNG))
    except Exception:
        return  # its class can be copied only by reference
    arrays = [a for a in survey.found.values() if isinstance(a, np.ndarray) and a.flags.writeable]
    views = [array for array in arrays if array.base is not None][:100]
    for view, array in itertools.product(views, arrays):
        if view is not array and np.shares_memory(view, array):
            raise ValueError(
                "two arrays of the state share their memory, and in a copy they would not: keep "
                "one array and slice it where it is used, or store a .copy()"
            )

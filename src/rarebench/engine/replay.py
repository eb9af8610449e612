"""Checks that a simulator's path depends on its state and its key alone, by walking it again."""

import pickle
from collections.abc import Callable, Sequence
from typing import Any

from rarebench.engine.fidelity import check_copies
from rarebench.engine.layout import FATE, RUNNING
from rarebench.engine.walker import SCORE, Walker

PATHS, STEPS = 8, 64  # the most in a rehearsal, and STEPS is the most in an audit too
_USE_RNG = (
    "Draw from the rng that start and step are given, or from the global random or numpy.random"
)


def rehearse(walker: Walker, generators: Sequence[Any]) -> int:
    """Refuses a model whose copies would not be independent. Returns the size of a state."""
    before = [_position(generator) for generator in generators]
    with walker.freezer.in_use():
        starts, steps = [walker.begin(key) for key in range(PATHS)], STEPS
        size = max(len(frozen) for _, frozen in starts)
        for key, (row, frozen) in enumerate(starts):
            if row != walker.begin(key)[0]:
                raise ValueError(f"start gives different states for the same rng. {_USE_RNG}")
            if row[FATE] == RUNNING and steps:
                # A key of its own, or the steps would repeat the draws of the start.
                scores, last = audit(walker, frozen, 0, PATHS + key, steps)
                steps, size = steps - len(scores), max(size, len(last))
        for generator, position in zip(generators, before, strict=True):
            if _position(generator) != position:
                raise ValueError(
                    f"the model draws from a {type(generator).__name__} outside its state, which "
                    f"no seed controls and each worker would repeat. {_USE_RNG}"
                )
        if steps < STEPS:
            check_copies(walker, range(2), STEPS // 2)
    return size


def signature(walker: Walker) -> tuple[list[float], list[bytes]]:
    """The scores along a few paths, and their last states: a worker's must match this process's."""
    scores: list[float] = []
    states = []
    with walker.freezer.in_use():
        for key in range(PATHS):
            row, frozen = walker.begin(key)
            scores.append(row[SCORE])
            if row[FATE] == RUNNING and (steps := STEPS - len(scores)) > 0:
                path, frozen = walker.scores(walker.thaw(frozen), 0, PATHS + key, steps)
                scores += path
            states.append(frozen)
    return scores, states


def audit(
    walker: Walker, frozen: bytes, clock: float, key: int, steps: int
) -> tuple[list[float], bytes]:
    """Returns the scores that it checked, and the state after them."""

    def walk(walker: Walker) -> tuple[list[float], bytes]:
        return walker.scores(walker.thaw(frozen), clock, key, min(steps, STEPS))

    # With score and stop called twice and importance never, any change that they make will show.
    rules = walker.rules
    probing = rules._replace(
        score=_twice(rules.score), stop=rules.stop and _twice(rules.stop), importance=None
    )
    with walker.freezer.in_use():
        scores, last = walk(walker)
        if walk(walker._replace(rules=probing))[0] == scores:
            return scores, last
        if all(walk(walker)[0] == scores for _ in range(10)):
            raise ValueError(
                "score, stop or importance changes the state or draws random numbers, but they "
                "may only read the state: move that work into step"
            )
    raise ValueError(
        "the same state and the same rng led to different paths, so the model depends on something "
        "else: a generator of its own, a global or class variable that it changes, the clock, or "
        f"the order of a set. Keep all that changes in the state. {_USE_RNG}"
    )


def _twice(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda state: (function(state), function(state))[1]


def _position(generator: Any) -> bytes | None:
    try:
        return pickle.dumps(generator)
    except Exception:
        return None  # such as the system's, which has no state

"""Walks a simulator's paths in plain Python, by the rules of the kernel in `stepping.py`.

Worker processes import this module, so it must not lead to Numba.
"""

import math
import pickle
import reprlib
import sysconfig
import time
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rarebench.engine import chance
from rarebench.engine.freezing import Freezer
from rarebench.engine.layout import ENDED, HIGHEST, RUNNING

# A row is a clock, a peak, a fate, a tally, and these two, which spare many a thaw.
SCORE, HEIGHT, WIDTH = 4, 5, 6
Row = Sequence[float]
Walked = tuple[Row, bytes]


class Rules(NamedTuple):
    start: Callable[..., Any]
    step: Callable[..., Any]
    score: Callable[..., Any]
    stop: Callable[..., Any] | None
    importance: Callable[..., Any] | None  # of (state, t)
    threshold: float
    horizon: int | None
    max_steps: int
    final: bool
    tallying: bool


class Refusal(ValueError):
    """A value that a user's function must not return."""


class Walker(NamedTuple):
    rules: Rules
    freezer: Freezer
    cancelled: Any = (False,)

    def do(
        self, task: str, columns: Sequence[np.ndarray], seconds: float = math.inf
    ) -> tuple[np.ndarray, list[bytes], float]:
        """`begin` or `advance` for as many particles as the time allows, and the time taken."""
        one, done = getattr(self, task), []
        with self.freezer.in_use():
            began = time.perf_counter()
            for arguments in zip(*(column.tolist() for column in columns), strict=True):
                done.append(one(*arguments))
                if time.perf_counter() - began > seconds:
                    break
            rows, states = zip(*done, strict=True)
            return np.array(rows, float), list(states), time.perf_counter() - began

    def first_state(self, key: int) -> Any:
        chance.follow(key)
        try:
            if (state := self.rules.start(chance.RNG)) is None:
                raise Refusal("returns None, but must return the first state")
        except (Exception, SystemExit) as error:
            raise explain("start", error) from error
        return state

    def begin(self, key: int) -> Walked:
        rules, frozen, name = self.rules, self.freeze(self.first_state(key)), "score"
        state = self.thaw(frozen)  # what start returned may not be ours to touch
        try:
            try:
                score = height = _finite(float(rules.score(state)))
            except Exception:
                if not rules.final:
                    raise
                score = height = -math.inf  # the first score does not count, so it need not exist
            if rules.importance:
                name = "importance"
                height = _height(rules.importance, state, 0, stopped=False)
        except (Exception, SystemExit) as error:
            raise explain(name, error, state, 0) from error
        hit = score >= rules.threshold and not (rules.final or rules.tallying)
        return (0, math.inf if hit else height, ENDED if hit else RUNNING, 0, score, height), frozen

    def advance(self, row: Row, frozen: bytes, limits: Row, key: int) -> Walked:
        return self.walk(row, self.thaw(frozen), limits, key)

    def scores(self, state: Any, clock: float, key: int, steps: int) -> tuple[list[float], bytes]:
        """The score after each of so many steps at most, and the last state."""
        scores: list[float] = []

        def recording(state: Any) -> float:
            scores.append(float(self.rules.score(state)))
            return scores[-1]

        recorder = self._replace(rules=self.rules._replace(score=recording))
        row, limits = (clock, -math.inf, RUNNING, 0), (math.inf, -math.inf, clock + steps)
        return scores, recorder.walk(row, state, limits, key)[1]

    def walk(
        self, row: Row, state: Any, limits: Row, key: int, path: list[Walked] | None = None
    ) -> Walked:
        """At least one step. `path` gets the particle as it is after each step but the last."""
        _, step, score_of, stop, importance, threshold, horizon, most, final, tallying = self.rules
        clock, peak, tally = int(row[0]), row[1], row[3]
        level, floor, until = limits
        last = horizon or most
        until, top = math.ceil(min(until, last)), math.inf if final or tallying else threshold
        rng, cancelled, stopped = chance.RNG, self.cancelled, False
        chance.follow(key)
        while not cancelled[0]:
            try:
                name = "step"
                if (following := step(state, rng)) is None:
                    raise Refusal("returns None, but must return the next state, even if mutated")
                state, name = following, "score"
                clock += 1
                score = height = float(score_of(state))
                if score - score:
                    _finite(score)
                if stop:
                    name = "stop"
                    if (stopped := stop(state)) and stopped != stopped:
                        raise Refusal("is nan, but must be true or false")
                if importance:
                    name = "importance"
                    height = _height(importance, state, clock, stopped)
            except (Exception, SystemExit) as error:
                raise explain(name, error, state, clock) from error
            if height > peak:
                peak = height
            if tallying and score >= threshold:
                tally += 1
            if stopped or score >= top or height >= level or height < floor or clock >= until:
                break
            if path is not None:
                path.append(((clock, peak, RUNNING, tally, score, height), self.freeze(state)))
        else:
            raise CancelledError

        hit = score >= threshold and not tallying and (clock >= last or not final)
        if clock >= last and not (hit or stopped or horizon):
            raise ValueError(
                f"a path never ends: after {most} steps it is at {describe(state)}, and has met "
                "neither stop nor the threshold. Give the model a horizon or a stop that every "
                "path meets, or raise its max_steps"
            )
        fate = ENDED if hit or stopped or clock >= last else RUNNING
        return (clock, math.inf if hit else peak, fate, tally, score, height), self.freeze(state)

    def freeze(self, state: Any) -> bytes:
        try:
            return self.freezer.freeze(state)
        except Exception as error:
            raise _uncopyable(f"the state {describe(state)}", error) from error

    def thaw(self, frozen: bytes) -> Any:
        try:
            return pickle.loads(frozen)
        except Exception as error:
            raise _uncopyable("the state", error) from error


def _finite(score: float) -> float:
    if not math.isfinite(score):
        raise Refusal(f"is {score}, but must not be NaN or infinite")
    return score


def _height(importance: Callable[..., Any], state: Any, clock: int, stopped: bool) -> float:
    try:
        if math.isnan(height := float(importance(state, clock))):
            raise Refusal("is nan, but must be a number")
    except Exception:
        if not stopped:
            raise
        return math.nan  # it need not be defined in the stop set
    return min(height, HIGHEST)


def _uncopyable(what: str, error: Exception) -> ValueError:
    return ValueError(
        f"{what} cannot be copied: {error}. States are copied by pickling, so keep running "
        "generators, files and locks out of them, or give their class __getstate__ and __setstate__"
    )


def explain(name: str, error: BaseException, state: Any = None, clock: int = 0) -> ValueError:
    call = name if state is None else f"{name}({describe(state)}) at t = {clock}"
    if isinstance(error, Refusal):
        return ValueError(f"{call} {error}")
    engine, libraries = str(Path(__file__).parent), (sysconfig.get_path("stdlib"), "-packages")
    frames = [f for f in traceback.extract_tb(error.__traceback__) if engine not in f.filename]
    if not frames:  # the function returned, and its result was of no use
        return ValueError(f"{call} must return one number or truth value: {error}")
    own = [f for f in frames if not any(folder in f.filename for folder in libraries)]
    frame = (own or frames)[-1]
    return ValueError(
        f"{call} raises {type(error).__name__}: {error}\n"
        f"  in {Path(frame.filename).name}, line {frame.lineno}: {frame.line}".removesuffix(": ")
    )


def describe(state: Any) -> str:
    brief = reprlib.Repr()
    brief.maxother, brief.maxdict = 200, 10
    if type(state).__repr__ is object.__repr__ and hasattr(state, "__dict__"):
        fields = (f"{name}={brief.repr(value)}" for name, value in vars(state).items())
        text = f"{type(state).__name__}({', '.join(fields)})"
    else:
        text = brief.repr(state)
    return text if len(text) <= 300 else f"{text[:300]}…"

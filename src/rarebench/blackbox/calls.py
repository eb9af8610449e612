"""Calls a user's score: within a budget, never twice at a point, and with its faults explained."""

import math
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from rarebench import checks
from rarebench.blackbox.program import Program, ProgramError
from rarebench.blackbox.store import Store
from rarebench.engine.run import BudgetSpent, Run
from rarebench.models.static import Static

MEMORY = 2**28  # bytes of points that a run remembers
STAND_INS = {"failed": math.inf, "safe": -math.inf}
_TURNS: WeakKeyDictionary[Static, threading.Lock] = WeakKeyDictionary()


class BlackBox:
    """A model's score with its budget and its store, which the replicates share."""

    remedy = 'To count such points instead, give the model on_error="failed" or "safe"'

    def __init__(self, model: Static, max_calls: Any, store: Any, trust_store: Any) -> None:
        if not isinstance(trust_store, bool | np.bool_):
            raise TypeError(f"trust_store must be True or False, not {trust_store!r}")
        self.model = model
        self.max_calls = math.inf if max_calls is None else checks.whole("max_calls", max_calls)
        self.store = None if store is None else Store(store, model.score, bool(trust_store))
        # Users' functions need not be safe for threads, and several methods may share one.
        self.turn = _TURNS.setdefault(model, threading.Lock())


class Calls:
    """One run's use of a black box: `calls(z)` is the score of each row of standard normals."""

    def __init__(self, box: BlackBox, run: Run, expected: float) -> None:
        run.expect(min(expected, box.max_calls))
        self.model, self._box, self._run = box.model, box, run
        self._began, self._limit = run.cost, box.max_calls
        self._on_error = self.model.on_error
        self.drawn = 0  # points asked for, which is more than the cost if some recur
        self.ran_out = False  # set by a method that had to stop early
        self._fault = "the store holds only failed calls"
        self._known: dict[bytes, float] = {}
        self._room = MEMORY // (120 + 8 * self.model.dimension)
        # Continuous inputs hardly ever recur, and looking would slow a vectorised score a lot.
        self._looks = bool(box.store or not self.model.vectorized or self.model._space.is_discrete)

    @property
    def left(self) -> float:
        return self._limit - self._run.cost

    @contextmanager
    def holding_back(self, share: float) -> Iterator[None]:
        """Keeps a share of the budget from a pilot: of what other methods have left."""
        budget = self._box.max_calls - self._began
        self._limit = self._began + float(np.ceil(budget * (1 - share)))
        yield
        self._limit = self._box.max_calls

    def stop(self) -> None:
        self._limit = self._run.cost

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self.at(self.model._space(z))

    def probe(self, z: np.ndarray) -> np.ndarray:
        """For points that no estimate rests on, and that may lie outside the score's domain."""
        self._on_error = "failed" if self.model.on_error == "failed" else "safe"
        try:
            with np.errstate(all="ignore"):
                return self(z)
        except ValueError as error:
            if error.__cause__ is None:  # not the score's own exception
                raise
            self._run.cost += len(z)
            return np.full(len(z), -math.inf)
        finally:
            self._on_error = self.model.on_error

    def at(self, x: np.ndarray) -> np.ndarray:
        """The scores of points in the user's units."""
        if len(x) > self.left:
            raise RuntimeError(f"a method asked for {len(x)} calls, with {self.left} left")
        self.drawn += len(x)
        return self._recall(x) if self._looks else self._count(self._evaluate(x, []))

    def records(self) -> dict[str, Any]:
        if (
            0 < self._run.counts["errors"] == self._run.cost
        ):  # as likely a slip in the score as a result
            warnings.warn(f"no point had a score: {self._fault}", RuntimeWarning, stacklevel=2)
        kept = {"errors": self.model.on_error != "raise", "reused": self._box.store is not None}
        return {name: ((), np.array(self._run.counts[name])) for name in kept if kept[name]}

    def _recall(self, x: np.ndarray) -> np.ndarray:
        keys = np.ascontiguousarray(x).view(f"V{8 * x.shape[1]}").ravel().tolist()
        rows = {key: row for row, key in enumerate(keys) if key not in self._known}
        found = self._box.store.get(list(rows)) if self._box.store else {}
        if self._on_error == "raise":  # a failed call gets another try
            found = {key: score for key, score in found.items() if not math.isnan(score)}
        self._run.counts["reused"] += len(found)
        if new := [key for key in rows if key not in found]:
            found.update(zip(new, self._evaluate(x[[rows[k] for k in new]], new), strict=True))
        counted = self._count(np.fromiter(found.values(), float, len(found)))
        self._known.update(zip(found, counted.tolist(), strict=True))
        scores = np.fromiter(map(self._known.__getitem__, keys), float, len(keys))
        while len(self._known) > self._room:
            self._known.popitem()
        return scores

    def _count(self, scores: np.ndarray) -> np.ndarray:
        self._run.cost += len(scores)
        if self._on_error == "raise":
            return scores
        self._run.counts["errors"] += int(np.isnan(scores).sum())
        return np.where(np.isnan(scores), STAND_INS[self._on_error], scores)

    def _evaluate(self, x: np.ndarray, keys: list[bytes]) -> np.ndarray:
        """NaN where there is no score. Each result is in the store before the next call starts."""
        store, score = self._box.store, self.model.score

        def one(row: int) -> float:
            value, fault = self._attempt(x[row])
            if store:
                store.put([keys[row]], [value])
            self._run.tick(1)
            if value != value:
                self._refuse(x[row], fault)
            return value

        if isinstance(score, Program):
            return np.fromiter(self._run.team.map(one, range(len(x))), float, len(x))
        with self._box.turn:
            if not self.model.vectorized:
                return np.fromiter(map(one, range(len(x))), float, len(x))
            return self._batch(x, keys)

    def _attempt(self, x: np.ndarray) -> tuple[float, Exception | None]:
        score, cancelled = self.model.score, self._run.team.cancelled
        if cancelled[0]:
            raise CancelledError
        if isinstance(score, Program):
            try:
                return score._run(x, lambda: cancelled[0]), None
            except ProgramError as error:
                return math.nan, error
        try:
            value = score(x.copy())
        except Exception as error:
            return math.nan, error
        return (value if isinstance(value, float) else _numbers(value, x, 1)[0]), None

    def _batch(self, x: np.ndarray, keys: list[bytes]) -> np.ndarray:
        if self._run.team.cancelled[0]:
            raise CancelledError
        try:
            values = self.model.score(x.copy())
        except BudgetSpent:  # in a score that simulates paths
            raise
        except Exception as error:
            # No one point can be blamed or counted without calling the others again.
            raise ValueError(
                f"the score raised {error!r} on an array of shape {x.shape}, whose first row is "
                f"{x[0].tolist()}. A vectorised score takes a point per row, and returns NaN "
                "where it has no value"
            ) from error
        scores = _numbers(values, x, len(x))
        self._run.tick(len(x))
        if self._box.store:
            self._box.store.put(keys, scores)
        if np.isnan(scores).any():
            self._refuse(x[np.isnan(scores).argmax()], None)
        return scores

    def _refuse(self, x: np.ndarray, fault: Exception | None) -> None:
        raised = fault if isinstance(fault, ProgramError) else f"the score raised {fault!r}"
        self._fault = f"at x = {x.tolist()}, {raised if fault else 'the score is NaN'}"
        if self._on_error == "raise":
            raise ValueError(f"{self._fault}. {self._box.remedy}") from fault


def _numbers(values: Any, x: np.ndarray, count: int) -> np.ndarray:
    try:
        if np.ma.is_masked(values):  # asarray would uncover whatever lies under the mask
            values = np.ma.filled(values.astype(float), math.nan)
        array = np.asarray(values)
        if array.dtype.kind == "O" and all(hasattr(v, "__float__") for v in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind in "biuf" and array.size == count and array.squeeze().ndim <= 1:
        return array.astype(float).reshape(count)
    if x.ndim == 1:
        raise TypeError(f"the score must be one real number, but at {x.tolist()} it is {values!r}")
    raise TypeError(
        f"a vectorised score must return a real number per row, but for the shape {x.shape} it "
        f"returned the shape {array.shape}, of {array.dtype}. The first input is x[:, 0]"
    )

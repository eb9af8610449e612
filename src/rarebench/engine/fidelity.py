"""Checks that a copy of a simulator's state behaves like the original."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from numbers import Number
from typing import Any

import numpy as np

from rarebench.engine import chance
from rarebench.engine.freezing import Freezer, is_landmark
from rarebench.engine.walker import Walker

_IMMUTABLE = (str, bytes, tuple, range, Number, Enum, np.dtype, np.generic, type(None))


def check_copies(walker: Walker, keys: range, steps: int) -> None:
    """Compares paths that are never copied with paths that are copied before every step."""
    step, inventory = walker.rules.step, _Inventory(walker.freezer)

    def step_of_copy(state: Any, rng: np.random.Generator) -> Any:
        return step(walker.thaw(inventory.freeze(state)), rng)

    copying = walker._replace(rules=walker.rules._replace(step=step_of_copy))
    for key in keys:
        other_parts = inventory.parts(walker.first_state(key))
        parts = inventory.parts(original := walker.first_state(key))
        _refuse_views([part for part in parts.values() if isinstance(part, np.ndarray)])
        frozen = walker.freeze(original)
        # What two starts have in common belongs to the user, and must be left as it was.
        common = [part for i, part in parts.items() if i in other_parts or _is_view(part)]
        if not all(map(_can_restore, common)):
            original, common = walker.thaw(frozen), []
        try:
            with _restoring(common):
                expected = walker.scores(original, 0, key + len(keys), steps)[0]
        except ValueError:
            continue  # a fault of the model's own, which the run will report if it meets it
        found = copying.scores(walker.thaw(frozen), 0, key + len(keys), steps)[0]
        if inventory.may_differ:
            return
        if len(found) != len(expected) or not all(map(math.isclose, found, expected)):
            raise ValueError(
                "a copy of the state does not behave like the original. States are copied by "
                "pickling, so an object within one `is` no longer the object outside it: compare "
                "with == or use an Enum, and let any __getstate__ keep all that matters"
            )


class _Inventory(Freezer):
    may_differ = False  # a copy may then take another path, with the same law

    def __init__(self, freezer: Freezer) -> None:
        super().__init__(freezer.landmarks, freezer.portable)
        self._parts: dict[int, Any] = {}

    def parts(self, state: Any) -> dict[int, Any]:
        self._parts = {}
        self.freeze(state)
        parts, self._parts = self._parts, {}
        return parts

    def persistent_id(self, thing: Any) -> None:  # pickle shows every object to this method
        self._parts[id(thing)] = thing
        is_own_generator = isinstance(thing, chance.GENERATORS) and not chance.is_shared(thing)
        self.may_differ |= is_own_generator or isinstance(thing, set | frozenset)


def _is_view(thing: Any) -> bool:
    return isinstance(thing, np.ndarray) and isinstance(thing.base, np.ndarray)


def _refuse_views(arrays: list[np.ndarray]) -> None:
    arrays = [array for array in arrays if array.flags.writeable]
    for view, array in itertools.product(list(filter(_is_view, arrays))[:20], arrays):
        if view is not array and np.shares_memory(view, array):
            raise ValueError(
                "two arrays of the state share their memory, and in a copy they would not: keep "
                "one array and slice it where it is used, or store a .copy()"
            )


def _is_plain_instance(thing: Any) -> bool:
    kind: Any = type(thing)
    is_plain = kind.__new__ is object.__new__ and not getattr(kind, "__slots__", ())
    return is_plain and hasattr(thing, "__dict__")


def _can_restore(thing: Any) -> bool:
    if isinstance(thing, _IMMUTABLE) or is_landmark(thing) or chance.is_shared(thing):
        return True
    return type(thing) in (list, dict, type(len)) or _is_plain_instance(thing)


@contextmanager
def _restoring(things: list[Any]) -> Iterator[None]:
    holders = [vars(thing) if _is_plain_instance(thing) else thing for thing in things]
    saved = [(holder, holder.copy()) for holder in holders if type(holder) in (list, dict)]
    try:
        yield
    finally:
        for holder, content in saved:
            holder.clear()
            (holder.extend if type(holder) is list else holder.update)(content)

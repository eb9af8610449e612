"""The random numbers of plain Python code: `rng`, and the global `random` and `numpy.random`.

A process has one of each. All three are set from a path's key before the path is advanced, which
is far cheaper than making a generator, and right for any reference that a state has kept.
"""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)


class Rng(np.random.Generator):
    __slots__ = ()

    def __reduce__(self) -> Any:
        return "RNG"  # a copy of a state draws from the stream of whichever path holds it

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        """Draws of one stream are as independent as those of several, and follow the key."""
        return [self] * n_children


_LEGACY: Any = np.random.mtrand  # home of NumPy's global generator
_BITS, _GLOBAL_BITS = np.random.Philox(0), np.random.Philox(0)
RNG = Rng(_BITS)
_SHARED: dict[type, Any] = {
    Rng: RNG,
    np.random.Generator: RNG,
    np.random.RandomState: _LEGACY._rand,
    random.Random: random.random.__self__,  # type: ignore[attr-defined]
}
_KEY = [0, 0]
# Philox is counter-based: each key is a stream of its own, with no need to hash it or warm it up.
_FRESH: Any = _BITS.state | {"state": {"counter": [0] * 4, "key": _KEY}, "buffer": [0] * 4}
_turn = threading.RLock()


def follow(key: int) -> None:
    _KEY[:] = key, 0
    _BITS.state = _FRESH
    _KEY[1] = 1
    _GLOBAL_BITS.state = _FRESH
    _LEGACY.set_bit_generator(_GLOBAL_BITS)  # which drops a spare normal of the last path
    random.seed(key)


@contextmanager
def borrowed() -> Iterator[None]:
    """One thread at a time runs users' code, and then gives the global generators back."""
    with _turn:
        bits, state = _LEGACY.get_bit_generator(), random.getstate()
        try:
            yield
        finally:
            _LEGACY.set_bit_generator(bits)
            random.setstate(state)


def shared(kind: type) -> Any:
    """The generator of that kind that follows the keys."""
    return _SHARED[kind]


def is_shared(generator: Any) -> bool:
    return generator is _SHARED.get(type(generator))


def stand_in(generator: Any) -> tuple[Any, ...]:
    """How to pickle a generator, so that its copies do not repeat each other's draws."""
    if isinstance(generator, np.random.BitGenerator):
        return getattr, (RNG, "bit_generator")
    if type(generator) not in _SHARED:
        raise TypeError(
            f"its copies would repeat the draws of its {type(generator).__name__}; keep the rng "
            "that start is given in its place"
        )
    return shared, (type(generator),)

"""Large arrays whose memory is used again at the next level.

The system charges for each page that a process touches anew, which can cost more than the work.
"""

import itertools
import math
import weakref
from typing import Any

import numpy as np

WORTH_KEEPING = 2**22  # bytes
KEPT_FOR = 24  # requests

# For smaller ones, the C library does the same once it has seen a block of this size freed.
np.empty(2**25 - 2**16, np.uint8)


class Recycler:
    """Safe for threads without a lock, for which an array might wait as it dies."""

    def __init__(self) -> None:
        self._spare: dict[int, np.ndarray] = {}  # by the number of the request that last had it
        self._requests = itertools.count()

    def empty(self, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        count, request = math.prod(shape), next(self._requests)
        memory = self._find(count * np.dtype(dtype).itemsize, request)
        array = np.frombuffer(memory.data, dtype, count)  # the base of all its views
        weakref.finalize(array, _give_back, weakref.ref(self), request, memory).atexit = False
        return array.reshape(shape)

    def _find(self, size: int, request: int) -> np.ndarray:
        for last, memory in sorted(self._spare.copy().items(), key=lambda spare: len(spare[1])):
            if size <= len(memory) < 2 * size and self._spare.pop(last, None) is not None:
                return memory
        for last, memory in self._spare.copy().items():
            if last < request - KEPT_FOR or size / 1.3 < len(memory) < size:  # stale, or outgrown
                self._spare.pop(last, None)
        return np.empty(size + size // 16, np.uint8)  # the next level may need a little more


def _give_back(owner: "weakref.ref[Recycler]", request: int, memory: np.ndarray) -> None:
    if recycler := owner():
        recycler._spare[request] = memory

"""Threads that share one run's particles, and the flag that stops them."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar

import numpy as np

Result = TypeVar("Result")
SMALLEST_SHARE = 2**10  # fewer particles are not worth waking a thread for


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Team:
    """Leaving the `with` block, for Ctrl-C or any other reason, stops the compiled loops."""

    def __init__(self, threads: int) -> None:
        self.cancelled = np.zeros(1, bool)  # an array, which compiled code can watch
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.cancelled[0] = True
        self._pool.shutdown(wait=False, cancel_futures=True)

    def share(self, n: int, most: int) -> int:
        """How many of n particles each task should take."""
        return min(most, max(SMALLEST_SHARE, -(-n // self._threads)))

    def map(self, task: Callable[[int], Result], items: Sequence[int]) -> Iterator[Result]:
        return (self._pool.map if min(self._threads, len(items)) > 1 else map)(task, items)

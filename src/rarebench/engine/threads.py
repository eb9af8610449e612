"""Threads that share one run's particles, and the flag that stops them."""

import copy
import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from rarebench.engine.recycling import Recycler
from rarebench.engine.workers import Workers

Result = TypeVar("Result")
# A task's particles: fewer are not worth waking a thread for, unless their paths are long.
SMALLEST_SHARE, SMALLEST_IF_LONG = 2**10, 2**8
# A task's steps: enough to pay for the waking, and so few that threads finish together.
FEWEST_STEPS, MOST_STEPS = 2**15, 2**19
_this_thread = threading.local()


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pool(Executor):
    """Unlike the standard pool's, its threads cannot hold up the exit by a user's endless loop."""

    def __init__(self, threads: int) -> None:
        self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._unstarted, self._closed = threads, False

    def submit(self, fn: Callable[..., Result], /, *args: Any, **keywords: Any) -> Future[Result]:
        future: Future[Result] = Future()
        self._tasks.put((future, partial(fn, *args, **keywords)))
        if self._unstarted > 0:
            self._unstarted -= 1
            threading.Thread(target=self._work, daemon=True).start()
        return future

    def shutdown(self, *_: Any, **__: Any) -> None:
        """Drops the tasks that have not begun, and waits for none."""
        self._closed = True
        self._tasks.put(None)

    def _work(self) -> None:
        while job := self._tasks.get():
            future, task = job
            if self._closed:
                future.cancel()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(task())
                except BaseException as error:
                    future.set_exception(error)
        self._tasks.put(None)  # for the next thread


class Team:
    """Leaving the `with` block, for Ctrl-C or any other reason, stops all loops and workers.

    `runs` runs share the team at once. If they take all the threads, each works on its own.
    """

    def __init__(self, threads: int, runs: int = 1) -> None:
        self.cancelled = np.zeros(1, bool)  # an array, which compiled code can watch
        self._threads = 1 if runs == threads else threads
        self._steps = 1.0  # that a particle is likely to take
        self._pool = Pool(threads)
        self.workers = Workers(threads, runs, self._pool, self.cancelled)
        self.recycler = Recycler()

    @staticmethod
    def current() -> "Team":
        """The team that this thread has joined, or a team of one."""
        return getattr(_this_thread, "team", None) or Team(1)

    def join(self) -> None:
        _this_thread.team = self

    def alone(self) -> "Team":
        """The team as one of its tasks should see it: with no threads to spare."""
        single = copy.copy(self)
        single._threads, single._steps = 1, 1.0
        return single

    def expecting(self, steps: float) -> "Team":
        """The team for particles that take about this many steps each."""
        if self._threads == 1:
            return self
        paced = copy.copy(self)
        paced._steps = max(steps, 1.0)
        return paced

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.cancelled[0] = True
        self._pool.shutdown()
        self.workers.close()
        self.recycler = Recycler()
        if getattr(_this_thread, "team", None) is self:
            del _this_thread.team

    def share(self, n: int, most: int) -> int:
        """How many of n particles each task should take, so that all threads get as many tasks."""
        most = min(most, max(SMALLEST_SHARE, int(MOST_STEPS / self._steps)))
        least = min(SMALLEST_SHARE, max(SMALLEST_IF_LONG, int(FEWEST_STEPS / self._steps)))
        tasks = self._threads * max(1, -(-n // (self._threads * most)))
        return min(most, max(least, -(-n // tasks)))

    def map(self, task: Callable[[int], Result], items: Sequence[int]) -> Iterator[Result]:
        """The results in order. The caller works too, so it never waits for a thread to wake."""
        helpers = min(self._threads, len(items)) - 1
        return self._shared(task, items, helpers) if helpers > 0 else map(task, items)

    def _shared(
        self, task: Callable[[int], Result], items: Sequence[int], helpers: int
    ) -> Iterator[Result]:
        waiting = deque(enumerate(items))
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def work_once() -> None:
            k, item = waiting.popleft()
            try:
                finished.put((k, (task(item), None)))
            except BaseException as error:
                waiting.clear()
                finished.put((k, (None, error)))

        def help_out() -> None:
            with suppress(IndexError):
                while True:
                    work_once()

        for _ in range(helpers):
            self._pool.submit(help_out)
        early: dict[int, tuple[Any, BaseException | None]] = {}
        try:
            for k in range(len(items)):
                while k not in early:
                    if finished.empty():
                        with suppress(IndexError):
                            work_once()
                    early.update([finished.get()])
                result, error = early.pop(k)
                if error is not None:
                    raise error
                yield result
        finally:
            waiting.clear()

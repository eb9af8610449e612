"""Threads, here and in forked copies of this process, that take numbered tasks as they come free.

Copies have a Python lock each, which is what short tasks wait for. They are only ever a help: what
one fails to deliver, for an error, a warning, a crash or a lock that it was born with, is done
again here. So tasks must give the same result wherever they run, and have no side effect.
"""

import gc
import math
import mmap
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any, Generic, NoReturn, Self, TypeVar

import psutil

Result = TypeVar("Result")
FORK_SECONDS_PER_BYTE = 2e-11
GLANCE = 0.02  # seconds between a copy's deliveries, each of which interrupts the work here
PATIENCE = 1.0  # seconds to wait for a copy's last tasks, on top of thrice the longest here


def processes_for(seconds: float, most: int) -> int:
    """How many should share this much work, given that forks take time, and take turns.

    Only Linux's libraries are fit to be forked. Nor is a program that works on several threads,
    which a notebook's daemons do not.
    """
    caller = threading.current_thread()
    is_alone = all(thread.daemon or thread is caller for thread in threading.enumerate())
    if most == 1 or sys.platform != "linux" or not is_alone:
        return 1
    fork_seconds = FORK_SECONDS_PER_BYTE * psutil.Process().memory_info().rss
    return min(most, 1 + int(math.sqrt(seconds / fork_seconds / 4)))


class Relay(Generic[Result]):
    """Does `task(k)` for k in range(count), on `threads` threads in all, until its block ends."""

    def __init__(
        self, task: Callable[[int], Result], count: int, threads: int, processes: int
    ) -> None:
        self._task, self._count = task, count
        self._threads = [len(range(rank, threads, processes)) for rank in range(processes)]
        # No lock between processes, since one might die with it. A race only does a task twice.
        self._next, self._turn = memoryview(mmap.mmap(-1, 8)).cast("q"), threading.Lock()
        self._copies: list[int] = []
        self._answers: dict[int, tuple[Any, BaseException | None]] = {}
        self._handed_back: deque[int] = deque()
        self._begun: set[int] = set()
        self._news, self._closed = threading.Condition(), threading.Event()
        self._taken, self._longest = 0, 0.0

    def __enter__(self) -> Self:
        try:
            with suppress(OSError):  # no room for another process
                for threads in self._threads[1:]:
                    self._fork(threads)
            for _ in range(self._threads[0]):
                _start(self._work)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: Any) -> None:
        for pid in self._copies:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self._closed.set()

    def results(self) -> list[Result]:
        """The next results in order, if any come soon. A task's error is raised in its turn."""
        with self._news:
            if self._taken not in self._answers:
                self._news.wait(GLANCE)
            results: list[Result] = []
            while answer := self._answers.get(self._taken):
                if answer[1] is not None:
                    if results:
                        break
                    raise answer[1]
                results.append(self._answers.pop(self._taken)[0])
                self._begun.discard(self._taken)
                self._taken += 1
            return results

    @property
    def finished(self) -> int:
        return self._taken + len(self._answers)

    def _claim(self) -> int | None:
        with self._turn:
            if self._handed_back:
                return self._handed_back.popleft()
            if (k := self._next[0]) >= self._count:
                return None
            self._next[0] = k + 1
            return k

    def _work(self) -> None:
        idle_since = math.inf
        while not self._closed.is_set():
            if (k := self._claim()) is not None:
                self._do(k)
            elif not self._copies:
                return
            elif time.monotonic() > idle_since + PATIENCE + 3 * self._longest:
                for k in range(self._taken, self._count):
                    self._do(k)
                return
            else:
                idle_since = min(idle_since, time.monotonic())
                self._closed.wait(GLANCE)

    def _do(self, k: int) -> None:
        with self._news:
            if k < self._taken or k in self._answers or k in self._begun or self._closed.is_set():
                return
            self._begun.add(k)
        began = time.monotonic()
        try:
            self._settle(k, self._task(k), None)
        except BaseException as error:
            self._settle(k, None, error)
        self._longest = max(self._longest, time.monotonic() - began)

    def _settle(self, k: int, result: Any, error: BaseException | None) -> None:
        with self._news:
            if k >= self._taken:
                self._answers.setdefault(k, (result, error))
            if error is not None or self.finished == self._count:
                self._news.notify()

    def _fork(self, threads: int) -> None:
        parent, (here, there) = os.getpid(), Pipe()
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                pid = os.fork()  # which warns of threads' locks
            if not pid:
                here.close()
                self._serve(there, threads)
        finally:
            if os.getpid() != parent:
                os._exit(0)
            there.close()
        self._copies.append(pid)
        _start(self._listen, here, pid)

    def _listen(self, copy: Connection, pid: int) -> None:
        with copy, suppress(Exception):
            while True:
                results, failed = copy.recv()
                self._handed_back.extend(failed)
                for k, result in results:
                    self._settle(k, result, None)
        self._closed.wait()  # or its number could be another process's by the time of the kill
        with suppress(ChildProcessError):
            os.waitpid(pid, 0)

    def _serve(self, parent: Connection, threads: int) -> NoReturn:
        """A copy's life. It ends when the connection does, however the parent ends."""
        gc.freeze()  # the parent's garbage is not this process's to finalise
        signal.set_wakeup_fd(-1)
        for number in signal.valid_signals():
            if callable(signal.getsignal(number)):
                signal.signal(number, signal.SIG_DFL)
        self._handed_back, sending = deque(), threading.Lock()
        warned: list[Any] = []
        warnings.showwarning = lambda *warning, **_: warned.append(warning)

        def deliver() -> None:
            while True:
                results, failed, due = [], [], time.monotonic() + GLANCE
                while time.monotonic() < due and (k := self._claim()) is not None:
                    before = len(warned)
                    with suppress(BaseException):
                        result = self._task(k)
                        if len(warned) == before:
                            results.append((k, result))
                            continue
                    failed.append(k)
                if not (results or failed):
                    return
                try:
                    with sending:
                        parent.send((results, failed))
                except Exception:
                    os._exit(0)

        for _ in range(threads):
            _start(deliver)
        parent.poll(None)
        os._exit(0)


def _start(function: Callable[..., None], *arguments: Any) -> None:
    """As a daemon, so that a user's endless loop cannot hold up the exit."""
    threading.Thread(target=function, args=arguments, daemon=True).start()

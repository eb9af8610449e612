"""Worker processes, which share a simulator's particles once there is enough work for them.

They are new interpreters that never import the main script, so they are safe with threads and need
no guard. This process does the work until one is ready, and when a batch is not worth a round trip.
"""

import ctypes
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Executor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rarebench.engine import replay
from rarebench.engine.freezing import Parcel
from rarebench.engine.walker import Walker

# All in seconds of work.
WORTH_STARTING = 0.1
WORTH_SENDING = 1e-3
LONGEST_HERE, LONGEST_THERE = 0.02, 0.25

Part = tuple[slice, np.ndarray, list[bytes]]  # some particles, their rows and their states

_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[1:]; from rarebench.engine.worker import serve; serve()"
)


@dataclass(eq=False)
class Job:
    """A model, and what is known of its speed. None of this can change a result."""

    walker: Walker
    parcel: Parcel
    pace: dict[str, float] = field(default_factory=dict)  # a task's latest seconds per particle
    stays_here: bool = False

    @cached_property
    def signature(self) -> list[float]:
        return replay.signature(self.walker)[0]

    def compare(self, scores: list[float], states: list[bytes]) -> None:
        """Takes a worker's signature, and does without workers if theirs is another model."""
        if scores != self.signature:
            self.keep_here(
                "it takes other paths in a new process. It may depend on the order of a set of "
                "strings, or on a setting made in a library"
            )
        try:
            with self.walker.freezer.in_use():
                for state in states:
                    self.walker.thaw(state)
        except ValueError as error:
            self.keep_here(f"a worker's states cannot be read back: {error.__cause__}")

    def keep_here(self, reason: str) -> None:
        if not self.stays_here:
            self.stays_here = True
            message = f"the simulator runs in one process, since {reason}"
            warnings.warn(message, RuntimeWarning, stacklevel=1)


class Worker:
    def __init__(self) -> None:
        command = [sys.executable, "-u", "-c", _PROGRAM, *map(str, sys.path)]
        # In a session of its own, it is spared Ctrl-C, and ended by its parent.
        self.process: Any = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        self._job: Job | None = None

    def load(self, job: Job) -> None:
        if self._job is not job:
            self._job, answer = job, self.ask("load", job.parcel.content)
            if isinstance(answer, str):
                job.keep_here(f"a worker process cannot load it: {answer}")
            else:
                job.compare(*answer)

    def ask(self, *request: Any) -> Any:
        try:
            pickle.dump(request, self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.end()
            raise ChildProcessError(
                f"a worker process died with exit code {self.process.returncode}: the model "
                "crashed it, or it ran out of memory. With threads=1, there are no workers"
            ) from None

    def end(self) -> None:
        if hasattr(os, "killpg") and self.process.poll() is None:
            with suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)  # with any program that a step runs
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                pipe.close()


class Workers:
    """`callers` threads may ask for work at once. `pool` has a thread for each worker."""

    def __init__(self, count: int, callers: int, pool: Executor, cancelled: np.ndarray) -> None:
        self._count, self._callers, self._pool, self._cancelled = count, callers, pool, cancelled
        self._all: list[Worker] = []
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        self._lock, self._spent = threading.Lock(), 0.0
        self._recruiting = self._ready = False
        self._working_here: set[int] = set()

    def do(self, job: Job, task: str, columns: Sequence[np.ndarray]) -> Iterator[Part]:
        """The task for each row of the columns, in parts and in order."""
        first, n = 0, len(columns[0])
        while first < n:
            seconds = (n - first) * job.pace.get(task, 0)
            if parts := self._parts(job, first, n, seconds):
                send = map if len(parts) == 1 else self._pool.map
                yield from send(lambda part: self._there(job, task, columns, part), parts)
                first = parts[-1].stop
            else:
                size = 1 + int(LONGEST_HERE / job.pace.get(task, math.inf))
                done = self._here(job, task, columns, slice(first, first + size), LONGEST_HERE)
                self._recruit(job, (n - done[0].stop) * job.pace[task])
                yield done
                first = done[0].stop

    def close(self) -> None:
        with self._lock:
            for worker in self._all:
                worker.end()
        if self._working_here:
            timer = threading.Timer(1, self._interrupt)
            timer.daemon = True
            timer.start()

    def _interrupt(self) -> None:
        """A step that never returns would keep all later runs from their turn."""
        for thread in list(self._working_here):
            error = ctypes.py_object(KeyboardInterrupt)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), error)

    def _parts(self, job: Job, first: int, n: int, seconds: float) -> list[slice]:
        """None if they are not worth sending, or if this process would only wait for the one."""
        if not self._ready or job.stays_here:
            return []
        # Several parts each even out the workers' loads, unless other callers do that.
        even = 1 if self._callers >= self._count and seconds < LONGEST_HERE else 4 * self._count
        count = int(min(n - first, seconds / WORTH_SENDING, max(even, seconds / LONGEST_THERE)))
        if count < (2 if self._callers == 1 else 1):
            return []
        edges = [first + (n - first) * k // count for k in range(count + 1)]
        return list(map(slice, edges, edges[1:]))

    def _here(
        self, job: Job, task: str, columns: Sequence[np.ndarray], part: slice, most: float
    ) -> Part:
        if self._cancelled[0]:
            raise CancelledError
        walker = job.walker._replace(cancelled=self._cancelled.data)
        self._working_here.add(threading.get_ident())
        try:
            answer = walker.do(task, [column[part] for column in columns], most)
        finally:
            self._working_here.discard(threading.get_ident())
        return self._noted(job, task, part.start, *answer)

    def _there(self, job: Job, task: str, columns: Sequence[np.ndarray], part: slice) -> Part:
        worker = self._idle.get()
        try:
            worker.load(job)
            answer = "" if job.stays_here else worker.ask(task, [c[part] for c in columns])
        finally:
            self._idle.put(worker)
        if isinstance(answer, str):  # a failure is repeated here, where it has a traceback
            return self._here(job, task, columns, part, math.inf)
        return self._noted(job, task, part.start, *answer)

    def _noted(
        self, job: Job, task: str, first: int, rows: np.ndarray, states: list[bytes], seconds: float
    ) -> Part:
        self._spent += seconds
        job.pace[task] = max(seconds / len(rows), 1e-6)
        return slice(first, first + len(rows)), rows, states

    def _recruit(self, job: Job, seconds_ahead: float) -> None:
        if self._count == 1 or self._spent + seconds_ahead < WORTH_STARTING:
            return
        if not job.parcel.content:
            job.keep_here(f"its functions cannot be sent to another: {job.parcel.obstacle}")
        _ = job.signature  # here, so that any error in it reaches the caller
        with self._lock:
            if not (self._recruiting or job.stays_here):
                self._recruiting = True
                for _ in range(self._count):
                    threading.Thread(target=self._start, args=(job,), daemon=True).start()

    def _start(self, job: Job) -> None:
        try:
            with self._lock:
                if self._cancelled[0]:
                    return
                self._all.append(worker := Worker())
            worker.load(job)
        except OSError as error:
            if not self._cancelled[0]:
                job.keep_here(f"a worker process cannot start: {error}")
        else:
            self._idle.put(worker)
            self._ready = True

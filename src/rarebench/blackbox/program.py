"""An external program as a score."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cache
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np

from rarebench import checks

# Outlives this process however that ends, and then kills the groups that were still running.
_REAPER = """
import os, sys
groups = set()
for line in sys.stdin:
    groups ^= {int(line)}
for group in groups:
    try:
        os.killpg(group, 9)
    except OSError:
        pass
"""


class ProgramError(ValueError):
    """The program ran, and gave no score."""


class Program:
    """A command that reads one point from standard input, and prints its score as its last line.

    `command` is the executable and its arguments, and no shell sees it. The point is one line of
    numbers with spaces between them. A call that outlasts `timeout` seconds is killed, with the
    processes that it started.
    """

    def __init__(self, command: Sequence[Any], timeout: float | None = None) -> None:
        words = [command] if isinstance(command, str | os.PathLike) else command
        if not isinstance(words, list | tuple) or not all(
            isinstance(word, str | os.PathLike) for word in words
        ):
            raise TypeError(f'command must be a list of text, like ["./a", "-n", "3"]: {command!r}')
        self.command = tuple(map(os.fspath, words))
        if not self.command or shutil.which(self.command[0]) is None:
            raise ValueError(
                f"the command {command!r} does not start with an executable. Give the executable "
                'and each argument apart, as in ["python", "solver.py"]: no shell splits them'
            )
        self.timeout = None if timeout is None else checks.positive("timeout", timeout)

    def __repr__(self) -> str:
        return f"Program({list(self.command)}, timeout={self.timeout})"

    def __call__(self, x: Sequence[float]) -> float:
        return self._run(x, cancelled=lambda: False)

    def _run(self, x: Any, cancelled: Callable[[], bool]) -> float:
        # Files and not pipes, which a child of the program could hold open for ever.
        with TemporaryFile() as point, TemporaryFile() as output, TemporaryFile() as errors:
            point.write(" ".join(f"{value:.17g}" for value in np.ravel(x)).encode() + b"\n")
            point.seek(0)
            code, timed_out = self._wait(cancelled, stdin=point, stdout=output, stderr=errors)
            last_line, complaint = _end_of(output).rpartition("\n")[2], _end_of(errors)
        if code != 0 and cancelled():
            raise CancelledError
        if code == 0:
            with suppress(ValueError):
                return float(last_line)
            fault = f"ended its output with {last_line[-80:]!r}, which is not a number"
        elif timed_out:
            fault = f"timed out after {self.timeout:g} s"
        else:
            fault = f"exited with status {code}" if code > 0 else f"was killed by signal {-code}"
        said = f", saying {complaint[-300:]!r}" if complaint else ""
        raise ProgramError(f"the program {self.command[0]} {fault}{said}")

    def _wait(self, cancelled: Callable[[], bool], **streams: Any) -> tuple[int, bool]:
        reaper = _reaper(os.getpid())
        try:
            process = subprocess.Popen(self.command, start_new_session=True, **streams)
        except OSError as error:  # no fault of the point, so never counted as failed or safe
            raise ValueError(
                f"cannot start {self.command[0]}: {error.strerror}. If it is a script, its first "
                "line must name an interpreter that exists, as in #!/bin/sh"
            ) from None
        deadline = time.monotonic() + (self.timeout or np.inf)
        ended = threading.Event()

        def kill() -> None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)

        def watch() -> None:
            while not ended.wait(0.02):
                if cancelled() or time.monotonic() > deadline:
                    kill()

        try:
            reaper(process.pid)
            threading.Thread(target=watch, daemon=True).start()
            return process.wait(), time.monotonic() > deadline
        finally:
            ended.set()
            kill()
            process.wait()
            reaper(process.pid)


@cache
def _reaper(owner: int) -> Callable[[int], None]:
    """A function that enters a process group in the reaper's list, or strikes it out again."""
    process = subprocess.Popen(
        [sys.executable, "-IS", "-c", _REAPER],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        bufsize=0,
        start_new_session=True,
    )

    def toggle(group: int) -> None:
        assert process.stdin
        with suppress(BrokenPipeError, ValueError):  # the reaper has gone, or this process is going
            process.stdin.write(b"%d\n" % group)

    weakref.finalize(toggle, _dismiss, process)
    return toggle


def _dismiss(reaper: subprocess.Popen[bytes]) -> None:
    with suppress(subprocess.TimeoutExpired):  # a forked child may still hold the pipe
        reaper.communicate(timeout=1)


def _end_of(file: IO[bytes]) -> str:
    file.seek(max(0, file.seek(0, os.SEEK_END) - 4096))
    return file.read().decode(errors="replace").strip()

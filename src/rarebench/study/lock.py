"""Keeps two live runs out of one study's results. The system lifts the lock when its owner dies."""

import fcntl
import os
import socket
import sys
from pathlib import Path
from typing import IO

from rarebench.study.document import StudyError

_held: dict[Path, IO[str]] = {}


def acquire(path: Path) -> None:
    """For the rest of this process, or until `release`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.resolve() in _held:
        return
    file = path.open("a+")
    try:
        # Unlike flock's, this lock is not passed on to a forked child, and it holds over NFS.
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        with file:
            file.seek(0)
            owner = file.read() or "another process"
        raise StudyError(
            f"{path.parents[1]} is in use by {owner}; wait for that run, or end it"
        ) from None
    except OSError as error:
        print(f"warning: cannot lock {path}: {error.strerror}; run only one", file=sys.stderr)
    _held[path.resolve()] = file
    file.truncate(0)
    os.write(file.fileno(), f"process {os.getpid()} on {socket.gethostname()}".encode())


def release() -> None:
    while _held:
        _held.popitem()[1].close()

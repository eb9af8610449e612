"""A clock for each thread that stands still while the thread compiles."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_this_thread = threading.local()


def now() -> float:
    return time.perf_counter() - getattr(_this_thread, "paused", 0.0)


@contextmanager
def paused() -> Iterator[None]:
    stopped_at = now()
    try:
        yield
    finally:
        _this_thread.paused = time.perf_counter() - stopped_at

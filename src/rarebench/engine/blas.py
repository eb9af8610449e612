"""Keeps NumPy's linear algebra on one thread while a replicate uses it.

Its own threads would fight the replicates' for the cores, and their number would change the
rounding, and so the results.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

from rarebench.engine.threads import Pool

_libraries = functools.cache(ThreadpoolController)
_lock, _shared = threading.Lock(), ExitStack()
_users = 0


@contextmanager
def single_threaded() -> Iterator[None]:
    """Some libraries have a limit for each thread, and some have one for the whole process. That
    one lasts from the first replicate to the last, and only the thread that set it can lift it."""
    global _users
    with _lock:
        if not _users:
            keeper = _shared.enter_context(Pool(1))
            limit = keeper.submit(_limit).result()
            _shared.callback(lambda: keeper.submit(limit.restore_original_limits).result())
        _users += 1
    try:
        with _limit():
            yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _shared.close()


def _limit() -> Any:
    return _libraries().limit(limits=1, user_api="blas")

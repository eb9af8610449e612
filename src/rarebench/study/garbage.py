"""Spares a short process the time that Python's collector spends on modules, which never die."""

import atexit
import gc


def collect_seldom() -> None:
    gc.set_threshold(50_000)  # by default 700, so imports and Numba set it off thousands of times
    atexit.register(gc.freeze)  # nor need the exit search them

"""Ends a job with the process that started it, so that it cannot get in the way of the next run."""

import os
import signal
import threading
import time

GRACE_SECONDS = 3


def end_with_parent() -> None:
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(GRACE_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()

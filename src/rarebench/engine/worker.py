"""The program of a worker process: it answers each request on its standard input."""

import os
import pickle
import queue
import threading
from contextlib import suppress
from typing import Any, BinaryIO

from rarebench.engine.freezing import unpack
from rarebench.engine.replay import signature
from rarebench.engine.walker import Walker


def serve() -> None:
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what the model prints is no answer
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    while True:
        task, content = requests.get()
        answer: Any
        try:
            if task == "load":
                walker = Walker(*unpack(content))
                answer = signature(walker)
            else:
                answer = walker.do(task, content)
        except Exception as error:
            answer = f"{type(error).__name__}: {error}"
        with suppress(BrokenPipeError):  # the parent is gone, as the listener is about to find
            pickle.dump(answer, outgoing)
            outgoing.flush()


def _listen(incoming: BinaryIO, requests: "queue.SimpleQueue[Any]") -> None:
    """The pipe closes however the parent ends, and then this process ends, even within a step."""
    try:
        while True:
            requests.put(pickle.load(incoming))
    finally:
        os._exit(0)

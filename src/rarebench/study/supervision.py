"""Runs a job's pieces in a worker process, so that a cell that kills it fails alone."""

import faulthandler
import gc
import multiprocessing
import signal
import sys
import time
import traceback
from collections import deque
from collections.abc import Generator, Iterator
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import xarray as xr

from rarebench.study.batches import Piece
from rarebench.study.grid import Study
from rarebench.study.orphans import end_with_parent
from rarebench.study.simulation import run_piece

# A piece is run in slices of about this length, so that little is lost with its job.
FIRST_SECONDS, SLICE_SECONDS, MOST_RUNS = 0.5, 10, 5000
LONGEST_MESSAGE = 1000


class Failure(NamedTuple):
    message: str
    wants_memory: bool = False


def outcomes(
    study: Study, pieces: list[Piece], threads: int
) -> Generator[tuple[Piece, xr.Dataset | Failure | None], None, None]:
    """Each slice of each piece with its runs, or with the failure that ends its cell.

    While a slice takes long, it comes again and again with None.
    """
    # A fork has everything imported, but is safe only on Linux.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    waiting = deque(pieces)
    while waiting:
        answers, sender = context.Pipe(duplex=False)
        worker = context.Process(target=_work, args=(study, list(waiting), threads, sender))
        worker.start()
        sender.close()
        try:
            yield from _listen(worker, answers, waiting)
            worker.join(5)  # for the user's files to be flushed
        finally:
            worker.kill()
            worker.join()
            answers.close()


def _listen(
    worker: Any, answers: Connection, waiting: deque[Piece]
) -> Iterator[tuple[Piece, xr.Dataset | Failure | None]]:
    while waiting:
        piece = waiting[0]
        if not answers.poll(1) and worker.is_alive():
            yield piece, None
            continue
        try:
            if not answers.poll():  # a child of the dead worker holds the pipe open
                raise EOFError
            answer = answers.recv()
        except (EOFError, OSError):
            yield waiting.popleft(), _death(worker)
            return
        count = len(piece.replicates) if isinstance(answer, Failure) else answer.sizes["replicate"]
        waiting[0] = piece._replace(replicates=piece.replicates[count:])
        if not waiting[0].replicates:
            waiting.popleft()
        yield piece._replace(replicates=piece.replicates[:count]), answer


def _death(worker: Any) -> Failure:
    worker.join()
    if worker.exitcode >= 0:
        return Failure(f"its process exited with status {worker.exitcode}")
    if -worker.exitcode in (signal.SIGINT, signal.SIGTERM):
        time.sleep(1)  # if the whole job is being cancelled, this process is next
    cause = f"its process was killed by signal {-worker.exitcode}"
    if worker.exitcode == -signal.SIGKILL:
        return Failure(f"{cause}, as happens when memory runs out", wants_memory=True)
    return Failure(f"{cause} ({signal.strsignal(-worker.exitcode)})")


def _work(study: Study, pieces: list[Piece], threads: int, answers: Connection) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    end_with_parent()
    gc.freeze()
    gc.set_threshold(700)  # a user's model may leave large cycles behind
    faulthandler.enable(sys.__stderr__ or 2)
    for piece in pieces:
        first, last = piece.replicates[0], piece.replicates[-1]
        print(f"{piece.cell}: replicates {first} to {last}", file=sys.stderr, flush=True)
        for answer in _slices(study, piece, threads):
            answers.send(answer)


def _slices(study: Study, piece: Piece, threads: int) -> Iterator[xr.Dataset | Failure]:
    left, count = piece.replicates, FIRST_SECONDS / piece.seconds
    while left:
        size = threads * max(1, int(min(count, MOST_RUNS / threads)))
        try:
            runs = run_piece(study, piece._replace(replicates=left[:size]), threads)
        except BaseException as error:  # a model may call sys.exit
            traceback.print_exc()
            yield _failure(error)
            return
        yield runs
        left, count = left[size:], SLICE_SECONDS / max(runs["seconds"].values.mean(), 1e-9)


def _failure(error: BaseException) -> Failure:
    plain = type(error) in (ValueError, TypeError) and str(error)
    text = str(error) if plain else f"{type(error).__name__}: {error}".removesuffix(": ")
    text = "".join(c if c.isprintable() else " " for c in text[:LONGEST_MESSAGE])
    wants_memory = isinstance(error, MemoryError) or "GB of memory" in text
    return Failure(" ".join(text.split()) or type(error).__name__, wants_memory)

"""Compares the compiled functions with plain Python, at states that paths really visit."""

import weakref
from collections import defaultdict, deque
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from rarebench.engine.compiler.staging import Staged
from rarebench.engine.lanes import advance_lanes
from rarebench.engine.particles import CLOCK, FATE, RUNNING, STATE
from rarebench.engine.splitmix import GAMMA
from rarebench.engine.threads import Pool
from rarebench.models.kinds import Function

if TYPE_CHECKING:
    from rarebench.engine.compiled import Compiled

SAMPLE = 12
_rehearsed: deque[list[weakref.ref[Any]]] = deque(maxlen=16)


def audit(process: "Compiled", table: np.ndarray) -> None:
    """Checks a few of these particles. It takes no number from a run's random streams."""
    rng = np.random.default_rng(0)
    calls: dict[Staged, list[tuple[Any, ...]]] = defaultdict(list)
    for particle in table[:: -(-len(table) // SAMPLE)].tolist():
        x = tuple(particle[STATE : STATE + process.model.dimension])
        t = process.dynamics.plain_time(particle[CLOCK])
        for staged in process.watchers(t):
            calls[staged].append(process.model._unpacked(x, t))
        if particle[FATE] == RUNNING:
            for staged, arguments in process.movers(x, t, rng):
                calls[staged].append(arguments)
    for staged, arguments_list in calls.items():
        staged.verify(arguments_list)


def rehearse_once(process: "Compiled", importance: Function | None) -> None:
    """A kernel stands for its whole graph, so a model that has changed since is rehearsed anew."""
    parts = process.kernel, process.model, importance or process.model.score
    for refs in list(_rehearsed):
        if all(ref() is part for ref, part in zip(refs, parts, strict=True)):
            return
    with Pool(1) as pool:  # off the main thread, which must stay free for Ctrl-C
        pool.submit(_rehearse, process).result()
    with suppress(TypeError):  # some callables take no weak reference
        _rehearsed.append([weakref.ref(part) for part in parts])


def _rehearse(process: "Compiled") -> None:
    """Audits a few plain paths along their way, since a run sees only where they stop."""
    particles = process.start(SAMPLE, np.random.default_rng(0))
    watch, cancelled = process.watch(exact_peaks=False), np.zeros(1, bool)
    for until in (0, 1, 2, 5, 20, 100, 500):
        keys = np.uint64(until) + GAMMA * np.arange(SAMPLE, dtype=np.uint64)
        limits = np.array([[np.inf, -np.inf, until]])
        advance_lanes(process.plan, particles.table, keys, limits, watch, cancelled)
        process.refuse_faults(particles.table)
        audit(process, particles.table)
        if not particles.running.any():
            break

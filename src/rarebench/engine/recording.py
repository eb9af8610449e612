"""The loops that record paths. Few runs need them, so they are imported, and compiled, late."""

import numpy as np

from rarebench.engine.compiler.blocks import new_block, words_of
from rarebench.engine.compiler.native import native
from rarebench.engine.compiler.writer import LANES
from rarebench.engine.generator import seed
from rarebench.engine.lanes import (
    DRAWS,
    GENERATOR,
    KINDS,
    LIMITS,
    ONE,
    STEPS,
    from_lane,
    set_row,
    take_steps,
    to_lane,
)
from rarebench.engine.particles import FATE, PEAK, RUNNING
from rarebench.engine.process import FLOOR, LEVEL, UNTIL


@native("float64[:, ::1](int64[::1], float64[::1], uint64, float64, float64[::1])")
def trace_lanes(
    plan: np.ndarray, particle: np.ndarray, key: np.uint64, level: float, parameters: np.ndarray
) -> np.ndarray:
    """A row for each step that `advance_lanes` would take with this particle."""
    width, count = len(particle), 0
    lanes = new_block(width + DRAWS + len(plan) - KINDS)
    words = words_of(lanes, width + GENERATOR)
    set_row(lanes, width + STEPS, 1.0)
    path, limits = np.empty((64, width)), lanes[width + LIMITS :]
    limits[LEVEL], limits[FLOOR], limits[UNTIL] = level, -np.inf, np.inf
    for row in range(width):
        lanes[row, 0] = particle[row]
    words[0] = key
    seed(words, ONE)

    while lanes[FATE, 0] == RUNNING and lanes[PEAK, 0] < level:
        take_steps(plan, lanes, width, parameters, ONE, 1)
        if count == len(path):
            path = np.concatenate((path, path))
        from_lane(lanes, 0, path, count, width)
        count += 1
    return path[:count].copy()


@native(
    "float64[:, ::1](int64[::1], float64[:, ::1], uint64[::1], float64[::1], float64[::1], "
    "int64, int64, int64, int64)"
)
def record_lanes(
    plan: np.ndarray,
    table: np.ndarray,
    keys: np.ndarray,
    limits: np.ndarray,
    parameters: np.ndarray,
    first_sum: int,
    span: int,
    stride: int,
    room: int,
) -> np.ndarray:
    """Advances the particles a step at a time, and records stretches of their paths.

    A stretch of `span` steps begins every `stride` steps. Its row is the particle at its start,
    with the columns from `first_sum` on summed over it alone; then its steps, and the particle's
    index. There must be `room` for all the rows.
    """
    n, width = table.shape
    lanes = new_block(width + DRAWS + len(plan) - KINDS)
    words = words_of(lanes, width + GENERATOR)
    set_row(lanes, width + STEPS, 1.0)
    rows, count = np.empty((room, width + 2)), 0
    open_rows, phases = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    for row in range(3):
        set_row(lanes, width + LIMITS + row, limits[row])

    for first in range(0, n, LANES):
        busy, live = min(LANES, n - first), np.uint64(0)
        for lane in range(busy):
            to_lane(table, first + lane, lanes, lane, width)
            words[lane], open_rows[lane] = keys[first + lane], -1
            # Where stretches leave gaps they are staggered, so that no step is always left out.
            phases[lane] = (first + lane) % stride if stride > span else 0
            if lanes[FATE, lane] == RUNNING and lanes[PEAK, lane] < limits[LEVEL]:
                live |= ONE << np.uint64(lane)
        seed(words, live)
        while live:
            for lane in range(busy):
                if phases[lane] == 0 and live >> np.uint64(lane) & ONE:
                    from_lane(lanes, lane, rows, count, width)
                    rows[count, width + 1], open_rows[lane], count = first + lane, count, count + 1
                    for row in range(first_sum, width):
                        lanes[row, lane] = 0
            still_live = take_steps(plan, lanes, width, parameters, live, 1)
            for lane in range(busy):
                phases[lane] += 1
                has_ended = (live & ~still_live) >> np.uint64(lane) & ONE
                if (has_ended or phases[lane] == span) and open_rows[lane] >= 0:
                    for row in range(first_sum, width):
                        rows[open_rows[lane], row] = lanes[row, lane]
                    rows[open_rows[lane], width], open_rows[lane] = phases[lane], -1
                if has_ended:
                    from_lane(lanes, lane, table, first + lane, width)
                if phases[lane] == stride:
                    phases[lane] = 0
            live = still_live
    return rows[:count]

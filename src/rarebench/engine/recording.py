"""The loops that record paths. Few runs need them, so they are imported, and compiled, late."""

import numpy as np

from rarebench.engine.compiler.blocks import call_kernel, first_lanes, new_block
from rarebench.engine.compiler.native import native
from rarebench.engine.compiler.writer import LANES
from rarebench.engine.lanes import COUNTER, LIMITS, MOST_STEPS, ONE, ROWS_AFTER, copy_row
from rarebench.engine.particles import CLOCK, FATE, PEAK, RUNNING
from rarebench.engine.process import FLOOR, LEVEL, UNTIL
from rarebench.engine.streams import mix


@native("float64[:, ::1](int64, float64[::1], uint64, float64, float64[::1])")
def trace_lanes(
    kernel: int, particle: np.ndarray, key: np.uint64, level: float, parameters: np.ndarray
) -> np.ndarray:
    """A row for each step that `advance_lanes` would take with this particle.

    A kernel shows only the last of its steps, so lane j runs the same path and stops after j + 1.
    """
    width, count = len(particle), 0
    lanes, path = new_block(width + ROWS_AFTER), np.empty((64, width))
    counters, limits = lanes[width + COUNTER].view(np.uint64), lanes[width + LIMITS :]
    latest, counters[:] = particle.copy(), mix(key)
    limits[LEVEL], limits[FLOOR] = level, -np.inf

    while latest[FATE] == RUNNING and latest[PEAK] < level:
        for lane in range(MOST_STEPS):
            copy_row(latest, lanes[:, lane], width)
            limits[UNTIL, lane] = latest[CLOCK] + lane + 1
        call_kernel(kernel, lanes.ctypes.data, parameters.ctypes.data, first_lanes(MOST_STEPS))
        if count + MOST_STEPS > len(path):
            path = np.concatenate((path, path))
        for lane in range(MOST_STEPS):
            if lane == 0 or lanes[CLOCK, lane] > latest[CLOCK]:
                copy_row(lanes[:, lane], latest, width)
                copy_row(latest, path[count], width)
                count += 1
    return path[:count].copy()


@native(
    "float64[:, ::1](int64, float64[:, ::1], uint64[::1], float64[::1], float64[::1], "
    "int64, int64, int64, int64)"
)
def record_lanes(
    kernel: int,
    table: np.ndarray,
    keys: np.ndarray,
    limits: np.ndarray,
    parameters: np.ndarray,
    first_sum: int,
    span: int,
    stride: int,
    room: int,
) -> np.ndarray:
    """Advances the particles with a kernel of single steps, and records stretches of their paths.

    A stretch of `span` steps begins every `stride` steps. Its row is the particle at its start,
    with the columns from `first_sum` on summed over it alone; then its steps, and the particle's
    index. There must be `room` for all the rows.
    """
    n, width = table.shape
    lanes, rows, count = new_block(width + ROWS_AFTER), np.empty((room, width + 2)), 0
    counters = lanes[width + COUNTER].view(np.uint64)
    open_rows, phases = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    for row in range(3):
        lanes[width + LIMITS + row] = limits[row]

    for first in range(0, n, LANES):
        busy, live = min(LANES, n - first), np.uint64(0)
        for lane in range(busy):
            copy_row(table[first + lane], lanes[:, lane], width)
            counters[lane], open_rows[lane] = mix(keys[first + lane]), -1
            # Where stretches leave gaps they are staggered, so that no step is always left out.
            phases[lane] = (first + lane) % stride if stride > span else 0
            if lanes[FATE, lane] == RUNNING and lanes[PEAK, lane] < limits[LEVEL]:
                live |= ONE << np.uint64(lane)
        while live:
            for lane in range(busy):
                if phases[lane] == 0 and live >> np.uint64(lane) & ONE:
                    copy_row(lanes[:, lane], rows[count], width)
                    rows[count, width + 1], open_rows[lane], count = first + lane, count, count + 1
                    for row in range(first_sum, width):
                        lanes[row, lane] = 0
            still_live = call_kernel(kernel, lanes.ctypes.data, parameters.ctypes.data, live)
            for lane in range(busy):
                phases[lane] += 1
                has_ended = (live & ~still_live) >> np.uint64(lane) & ONE
                if (has_ended or phases[lane] == span) and open_rows[lane] >= 0:
                    for row in range(first_sum, width):
                        rows[open_rows[lane], row] = lanes[row, lane]
                    rows[open_rows[lane], width], open_rows[lane] = phases[lane], -1
                if has_ended:
                    copy_row(lanes[:, lane], table[first + lane], width)
                if phases[lane] == stride:
                    phases[lane] = 0
            live = still_live
    return rows[:count]

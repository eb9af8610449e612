"""The loop that feeds particles through a kernel's lanes. It is the same for every model."""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros
from numba.extending import register_jitable

from rarebench.engine.compiler.blocks import call_kernel, first_lanes, new_block
from rarebench.engine.compiler.native import native
from rarebench.engine.compiler.writer import LANES
from rarebench.engine.particles import CLOCK, FATE, FAULTY, PEAK, RUNNING, STATE
from rarebench.engine.process import LEVEL, UNTIL
from rarebench.engine.streams import mix

# A block has the columns of a particle, then the counter of its stream, then its limits.
COUNTER, LIMITS, ROWS_AFTER = 0, 1, 4
MOST_STEPS = 8  # in one call of a kernel
ONE = np.uint64(1)

register_jitable(mix)


@register_jitable(_nrt=False, forceinline=True)
def copy_row(source: np.ndarray, target: np.ndarray, width: int) -> None:
    """In two parts, since every particle has the first, which then compiles to no loop at all."""
    for row in range(STATE + 1):
        target[row] = source[row]
    for row in range(STATE + 1, width):
        target[row] = source[row]


@native("int64(int64, float64[:, ::1], uint64[::1], float64[:, ::1], float64[::1], boolean[::1])")
def advance_lanes(
    kernel: int,
    table: np.ndarray,
    keys: np.ndarray,
    limits: np.ndarray,
    parameters: np.ndarray,
    cancelled: np.ndarray,
) -> int:
    """Steps each particle until its kernel says it is done, and returns the number of steps.

    A finished particle's lane goes to the next one, so that short paths do not wait for long ones.
    The first fault ends the loop.
    """
    n, width = table.shape
    lanes = new_block(width + ROWS_AFTER)
    counters, owners = lanes[width + COUNTER].view(np.uint64), np.empty(LANES, np.uint64)
    lane_limits, own = lanes[width + LIMITS :], int(len(limits) > 1)
    for row in range(3):
        lane_limits[row] = limits[0, row]
    addresses = lanes.ctypes.data, parameters.ctypes.data
    busy, vacant = LANES, first_lanes(LANES)
    waiting, cost, started = 0, 0, False

    while not cancelled[0]:
        while vacant:
            lane = np.uint64(63) - leading_zeros(vacant)
            vacant ^= ONE << lane
            if started:
                # An exact passage counts as a step, though its clock moves by less than one.
                cost += max(1, int(lanes[CLOCK, lane] - table[owners[lane], CLOCK]))
                copy_row(lanes[:, lane], table[owners[lane]], width)
                if lanes[FATE, lane] >= FAULTY:
                    return cost
            while waiting < n and not (
                (table[waiting, FATE] == RUNNING)
                & (table[waiting, PEAK] < limits[own * waiting, LEVEL])
                & (table[waiting, CLOCK] < limits[own * waiting, UNTIL])
            ):
                waiting += 1
            if waiting < n:
                copy_row(table[waiting], lanes[:, lane], width)
                owners[lane], counters[lane] = waiting, mix(keys[waiting])
                waiting += 1
            else:  # close the gap, so that ever fewer vectors are computed
                busy -= 1
                copy_row(lanes[:, busy], lanes[:, lane], width)
                owners[lane], counters[lane] = owners[busy], counters[busy]
            if own and lane < busy:
                for row in range(3):
                    lane_limits[row, lane] = limits[owners[lane], row]
        if not busy:
            break

        everyone, started = first_lanes(busy), True
        vacant = everyone & ~call_kernel(kernel, addresses[0], addresses[1], everyone)
    return cost
